"""A world of many queries, in which a query is drawn for each impression."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.methods.across_queries import widest
from replay.methods.comparison import Comparison, Impression, Queries
from replay.methods.compiled import compiled
from replay.study.worlds.base import World

KEY = "all"


@compiled
class Traffic(NamedTuple):
    #: Their items are those of all queries in a row, and query q's begin at first_item[q].
    users: Any
    first_item: Counts
    #: By query, the chance of it or an earlier one.
    cumulative: Floats
    inputs: Any

    def arrive(self, impression: Impression, rng: Generator) -> None:
        impression.query[0] = np.searchsorted(self.cumulative[:-1], rng.random())

    def answer(self, impression: Impression, rng: Generator) -> int:
        query, row = impression.query[0], 0
        while row < self.inputs.shape[1] and not impression.shows(self.inputs[query, row]):
            row += 1
        for position in range(len(impression.items)):
            impression.items[position] += self.first_item[query]
        self.users.answer(impression, rng)
        for position in range(len(impression.items)):
            impression.items[position] -= self.first_item[query]
        return row


@dataclass(frozen=True)
class Mix:
    """Queries and their shares of the traffic."""

    names: tuple[str, ...]
    comparison: Comparison
    share: Floats
    first_item: Counts
    #: By query, ranker and position.
    inputs: Any

    @classmethod
    def of(cls, names: Sequence[str], queries: Queries, share: Floats) -> "Mix":
        first_item = np.cumsum([0, *(len(one.items) for one in queries.comparisons)])
        inputs = np.array([one.inputs for one in queries.comparisons])
        return cls(tuple(names), widest(queries), share, first_item, inputs)

    @property
    def rankings(self) -> Counts:
        """Every query's input rankings, one to a row, with the items of all queries numbered."""
        return (self.inputs + self.first_item[:-1, None, None]).reshape(-1, self.inputs.shape[2])

    def world(self, users: Any, values: Floats) -> World:
        """`values` are those of `rankings`."""
        truth = self.share @ values.reshape(len(self.share), -1)
        traffic = Traffic(users, self.first_item, self.share.cumsum(), self.inputs)
        # φ belongs to one query's items, so it is not scored.
        unknown = np.full(len(self.comparison.items), np.nan)
        chances = np.full(self.inputs.shape[1:], np.nan)
        return World(
            KEY, self.names, self.comparison, traffic, truth, truth, chances, unknown, unknown
        )
