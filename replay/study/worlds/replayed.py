"""The replayed log: a shown ranking is answered by one of its own logged impressions."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats, Items
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled, entry
from replay.methods.moments import Moments
from replay.study.selection.loading import Logged
from replay.study.selection.queries import Query
from replay.study.worlds.base import World
from replay.study.worlds.halves import Users, split
from replay.system.files import digest


@compiled
class Pool(NamedTuple):
    """The impressions that a replay draws from. The held-out half is not in here."""

    #: A prefix tree of the candidates: the next node by node and item, or -1. The last step gives
    #: the candidate's row.
    tree: Counts
    #: Candidate c has rows start[c] to start[c + 1].
    start: Counts
    clicked: Flags
    values: Floats

    def arrive(self, impression: Impression, rng: Generator) -> None:
        pass

    def answer(self, impression: Impression, rng: Generator) -> int:
        candidate = 0
        for position in range(len(impression.items)):
            candidate = self.tree[candidate, impression.items[position]]
            if candidate < 0:
                raise RuntimeError("A method showed a ranking that is not in the log.")
        first = self.start[candidate]
        row = first + int(rng.random() * (self.start[candidate + 1] - first))
        for position in range(len(impression.items)):
            impression.clicked[position] = self.clicked[row, position]
            impression.values[position] = self.values[row, position]
        return candidate


class Sums(NamedTuple):
    """By candidate: the held-out total, the pool's total, and the pool's clicks by position."""

    held_out: Floats
    pool: Floats
    clicks: Floats


@entry
def _fill(
    logged: Logged, candidates: Items, pooled: Flags, pool: Pool, sums: Sums, items: Moments
) -> None:
    """Copy the `pooled` impressions into the pool, and sum up both halves."""
    target = 0
    for candidate in range(len(candidates)):
        for row in range(logged.start[candidate], logged.start[candidate + 1]):
            for position in range(candidates.shape[1]):
                clicked, value = logged.clicked[row, position], logged.values[row, position]
                if not pooled[row]:
                    sums.held_out[candidate] += value
                    continue
                pool.clicked[target, position], pool.values[target, position] = clicked, value
                if clicked:
                    sums.pool[candidate] += value
                    sums.clicks[candidate, position] += 1
                    items.add(candidates[candidate, position], value)
            target += pooled[row]


def _prefix_tree(comparison: Comparison) -> Counts:
    nodes = [[-1] * len(comparison.items)]
    for row, (*top, last) in enumerate(comparison.candidates.tolist()):
        node = 0
        for item in top:
            if nodes[node][item] < 0:
                nodes[node][item] = len(nodes)
                nodes.append([-1] * len(comparison.items))
            node = nodes[node][item]
        nodes[node][last] = row
    return np.array(nodes)


class ReplayedQuery:
    """One query's logged impressions. Each split serves four repeats: two on each half."""

    def __init__(self, query: Query, comparison: Comparison, logged: Logged) -> None:
        self.key, self.names, self.logged = query.id, query.names, logged
        self.comparison, self.tree = comparison, _prefix_tree(comparison)
        self.users = Users.of(logged)
        self.fingerprint = digest(
            query.id, query.names, query.candidates, *logged, comparison.predicted_variance
        )

    def world(self, rng: Generator, repeat: int = 0) -> World:
        comparison, inputs, half = self.comparison, len(self.names), repeat // 2 % 2
        halves, sizes = split(self.users, self.key, rng)
        pooled, held_out = sizes[half], sizes[1 - half]
        start = np.append(0, pooled.cumsum())
        shape = (start[-1], comparison.depth)
        pool = Pool(self.tree, start, np.empty(shape, bool), np.empty(shape))
        sums = Sums(np.zeros(len(pooled)), np.zeros(len(pooled)), np.zeros((len(pooled), shape[1])))
        items = Moments.empty(len(comparison.items))
        _fill(self.logged, comparison.candidates, halves == half, pool, sums, items)
        return World(
            query=self.key,
            names=self.names,
            comparison=comparison,
            users=pool,
            truth=sums.held_out[:inputs] / held_out[:inputs],
            pool_truth=sums.pool[:inputs] / pooled[:inputs],
            click_probability=sums.clicks[:inputs] / pooled[:inputs, None],
            item_mean=items.means[:-1],
            item_variance=items.squares[:-1] / np.maximum(items.sizes[:-1], 1),
        )
