"""The replayed log: a shown ranking is answered by one of its own logged impressions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats
from replay.engine.environment import Environment
from replay.evaluation.halves import UserGroups, split
from replay.evaluation.selection.loading import Logged
from replay.evaluation.selection.queries import Query
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.sums import Units
from replay.system.files import digest


@compiled
class Pool(NamedTuple):
    """The impressions that a replay draws from. The held-out half is not in here."""

    #: A prefix tree of the candidates: the next node by node and item, or -1. The last step gives
    #: the candidate's row.
    tree: Counts
    #: Candidate c has the units start[c] to start[c + 1], and unit u the rows first[u] to
    #: first[u + 1]. A unit is an impression or, where the log assigned users, one user's.
    start: Counts
    first: Counts
    clicked: Flags
    values: Floats
    #: By candidate, the next and the last row of the unit that is being given out.
    cursor: Counts

    def fresh(self) -> "Pool":
        """The pool for a new run."""
        return self._replace(cursor=np.zeros_like(self.cursor))

    def arrive(self, impression: Impression, rng: Generator) -> None:
        pass

    def answer(self, impression: Impression, rng: Generator) -> int:
        candidate = 0
        for position in range(len(impression.items)):
            candidate = self.tree[candidate, impression.items[position]]
            if candidate < 0:
                raise RuntimeError("A method showed a ranking that is not in the log.")
        if self.cursor[candidate, 0] == self.cursor[candidate, 1]:
            unit = self.start[candidate]
            unit += int(rng.random() * (self.start[candidate + 1] - unit))
            self.cursor[candidate, 0] = self.first[unit]
            self.cursor[candidate, 1] = self.first[unit + 1]
        row = self.cursor[candidate, 0]
        self.cursor[candidate, 0] += 1
        for position in range(len(impression.items)):
            impression.clicked[position] = self.clicked[row, position]
            impression.values[position] = self.values[row, position]
        return candidate


def _prefix_tree(comparison: Comparison) -> Counts:
    parent, item, _ = comparison.prefixes
    inner = len(parent) - len(comparison.candidates)
    tree = np.full((inner, len(comparison.items)), -1)
    tree[parent[1:], item[1:]] = np.r_[1:inner, : len(comparison.candidates)]
    return tree


class ReplayedQuery:
    """One query's logged impressions. Each split serves four repeats: two on each half.

    `firsts` marks each unit's first impression. By default every impression is a unit.
    """

    def __init__(
        self,
        query: Query,
        comparison: Comparison,
        logged: Logged,
        firsts: Flags | None = None,
        fingerprint: str = "",
    ) -> None:
        self.key, self.label, self.names, self.logged = query.id, query.label, query.names, logged
        self.comparison = replace(comparison, logged=float(logged.start[len(query.names)]))
        self.tree = _prefix_tree(self.comparison)
        self.users = UserGroups.of(logged)
        self.firsts = np.ones(len(logged.user), bool) if firsts is None else firsts
        self.fingerprint = digest(fingerprint, query.id, query.label, comparison.predicted_variance)
        self.units = logged.units(self.firsts, len(query.names))
        self.totals = logged.values.sum(axis=1)
        #: For every click: its impression, its item and its value.
        rows, positions = np.nonzero(logged.clicked)
        items = comparison.candidates[self.users.candidate[rows], positions]
        self.clicks = rows, items, logged.values[rows, positions]

    def _item_moments(self, pooled: Flags) -> tuple[Floats, Floats]:
        """By item, the mean and the variance of its values in the pool."""
        kept, count = pooled[self.clicks[0]], len(self.comparison.items)
        items, values = self.clicks[1][kept], self.clicks[2][kept]
        clicks = np.maximum(np.bincount(items, minlength=count), 1)
        means = np.bincount(items, values, count) / clicks
        return means, np.bincount(items, (values - means[items]) ** 2, count) / clicks

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        logged, inputs, half = self.logged, len(self.names), repeat // 2 % 2
        halves, sizes = split(self.users, self.label, rng)
        pooled = halves == half
        rows = np.flatnonzero(pooled)
        first = np.append(np.flatnonzero(self.firsts[rows]), len(rows))
        start = np.searchsorted(first, np.append(0, sizes[half].cumsum()))
        clicked, values = logged.clicked.take(rows, axis=0), logged.values.take(rows, axis=0)
        pool = Pool(self.tree, start, first, clicked, values, np.zeros((len(start) - 1, 2), int))
        is_pooled = pooled[self.firsts][: len(self.units.rows)]
        units = Units(np.compress(is_pooled, self.units.rows, axis=0), start[: inputs + 1])
        sums, (item_mean, item_variance) = units.sums(), self._item_moments(pooled)
        held_out = np.add.reduceat(self.totals * ~pooled, logged.start[:-1])
        return Environment(
            query=self.label,
            names=self.names,
            comparison=self.comparison,
            users=pool,
            truth=(held_out / sizes[1 - half])[:inputs],
            pool_truth=sums.values.sum(axis=1) / sums.impressions,
            click_probability=sums.clicks / sums.impressions[:, None],
            item_mean=item_mean,
            item_variance=item_variance,
            units=units,
            ab_variance=sums.ab_variance(),
        )
