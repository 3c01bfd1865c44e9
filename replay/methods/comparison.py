"""What a method and its environment exchange: the comparison, and one impression at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from replay.arrays import Counts, Flags, Floats, Items
from replay.methods.compiled import compiled
from replay.methods.site_prior import Site

Ranking = tuple[str, ...]
#: Starts the name of an empty place, which fills up a short ranking and is never clicked.
BLANK = "(empty place "


def filled(items: Sequence[str], depth: int) -> Ranking:
    distinct = [*dict.fromkeys(filter(None, items))]
    return (*distinct, *(f"{BLANK}{n + 1})" for n in range(len(distinct), depth)))


class Prefixes(NamedTuple):
    """The tree of the candidates' prefixes, by length. Node 0 is the empty prefix, and the last
    nodes are the candidates themselves, in their order."""

    #: By node: the prefix without its last item, that item, and its position.
    parent: Items
    item: Items
    position: Items


@dataclass(frozen=True)
class Comparison:
    """All that a method is told: what a live service would know before the first impression."""

    #: The items' names. An item's number is its place here.
    items: tuple[str, ...]
    #: The input rankings, one to a row.
    inputs: Items
    #: The rankings that may be shown, one to a row, starting with the inputs.
    candidates: Items
    #: Whether any other ranking of the items may be shown too.
    free: bool
    predicted_variance: Floats
    #: Where rankers are compared: every query's own comparison. This one then gives the shapes.
    queries: Sequence["Comparison"] = ()
    #: Whether the method's state must have the same shape for every query.
    uniform: bool = False
    #: Where short input rankings go on with the others' items: how many are each one's own.
    own_lengths: Counts | None = None
    #: What the site's other queries tell of its users, for `learned`.
    site: Site | None = None
    #: In a replay, how many impressions of the input rankings the log has.
    logged: float = math.inf

    @classmethod
    def of(
        cls,
        inputs: Sequence[Ranking],
        others: Sequence[Ranking] | None = None,
        predicted_variance: Mapping[str, float] | None = None,
    ) -> Self:
        """Number the items. `others` are the further candidates; None allows any ranking."""
        items = tuple(dict.fromkeys(item for ranking in inputs for item in ranking))
        number = {item: index for index, item in enumerate(items)}
        rankings = [[number[item] for item in ranking] for ranking in (*inputs, *(others or ()))]
        candidates = np.array(rankings, np.uint32)
        predicted = np.array([(predicted_variance or {}).get(item, 0.0) for item in items], float)
        return cls(items, candidates[: len(inputs)], candidates, others is None, predicted)

    @property
    def depth(self) -> int:
        return self.inputs.shape[1]

    def named(self, ranking: Items) -> Ranking:
        return tuple(map(self.items.__getitem__, ranking.tolist()))

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {item: number for number, item in enumerate(self.items)}

    @cached_property
    def prefixes(self) -> Prefixes:
        """Where shapes must be `uniform`, no two candidates share a node."""
        nodes: dict[tuple[int, ...], int] = {}
        ends = [0] * len(self.candidates)
        for position, items in enumerate(self.candidates.T.tolist()):
            is_own = self.uniform or position == self.depth - 1
            for row, item in enumerate(items):
                node = ends[row], item, position, row * is_own
                ends[row] = nodes.setdefault(node, len(nodes) + 1)
        return Prefixes(*np.array([(0, 0, 0, 0), *nodes], np.uint32).T[:3].copy())

    @cached_property
    def candidate_set(self) -> frozenset[Ranking]:
        return frozenset(self.named(ranking) for ranking in self.candidates)


@compiled
class Impression(NamedTuple):
    """One ranking shown once, by position. The method fills in two fields, the world the rest."""

    items: Items
    #: The input ranking that placed each item, for methods that give credit by it.
    teams: Items
    clicked: Flags
    #: Zero without a click.
    values: Floats
    #: One entry: where rankers are compared, the number of the query that arrived.
    query: Counts

    @staticmethod
    def empty(depth: int) -> "Impression":
        items, teams = np.zeros(depth, np.uint32), np.zeros(depth, np.uint32)
        return Impression(items, teams, np.zeros(depth, bool), np.zeros(depth), np.zeros(1, int))

    def show(self, ranking: Items) -> None:
        for position in range(len(self.items)):
            self.items[position] = ranking[position]

    def shows(self, ranking: Items) -> bool:
        position = 0
        while position < len(self.items) and self.items[position] == ranking[position]:
            position += 1
        return position == len(self.items)

    def has_above(self, position: int, item: int) -> bool:
        above = 0
        while above < position and self.items[above] != item:
            above += 1
        return above < position

    def first_unused(self, position: int, ranking: Items) -> int:
        """The rank of the first item of `ranking` that is not above `position`."""
        rank = 0
        while self.has_above(position, ranking[rank]):
            rank += 1
        return rank

    def total(self) -> float:
        total = 0.0
        for position in range(len(self.values)):
            total += self.values[position]
        return total

    def examined(self) -> int:
        """How many positions count as examined: down to the last click, or all without one."""
        for position in range(len(self.clicked), 0, -1):
            if self.clicked[position - 1]:
                return position
        return len(self.clicked)
