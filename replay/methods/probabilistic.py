"""Probabilistic interleaving and multileaving (Hofmann and others 2011; Schuth and others 2015).

For each position a ranking is picked at random. It draws one of its unused items, with a chance in
proportion to 1 / rank³. A click's value is shared by the chance that each ranking drew the item:

    credit_i = value × P_i(item) / Σ_r P_r(item)

That is the exact mean over all assignments, so none needs to be sampled.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import uncovered
from replay.methods.credit import MeanCredit, ranks_of

TAU = 3.0


@compiled
class Probabilistic(NamedTuple):
    inputs: Items
    #: By input ranking and item: 1 / rank³, or 0 where it is absent.
    weights: Floats
    credit: MeanCredit
    #: By item, 1 while it is unused.
    scratch: Floats

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.scratch[:] = 1.0
        for position in range(len(impression.items)):
            team = int(rng.random() * len(self.inputs))
            left = rng.random() * self.unused_weight(team)
            for item in self.inputs[team]:
                if self.scratch[item] and left >= 0:
                    impression.items[position] = item
                    left -= self.weights[team, item]
            self.scratch[impression.items[position]] = 0.0

    def observe(self, impression: Impression) -> None:
        self.scratch[:] = 1.0
        for position, item in enumerate(impression.items):
            if impression.clicked[position]:
                total = 0.0
                for team in range(len(self.inputs)):
                    total += self.weights[team, item] / self.unused_weight(team)
                for team in range(len(self.inputs)):
                    chance = self.weights[team, item] / self.unused_weight(team)
                    self.credit.earned[team] += impression.values[position] * chance / total
            self.scratch[item] = 0.0
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)

    def unused_weight(self, team: int) -> float:
        total = 0.0
        for item in self.inputs[team]:
            total += self.scratch[item] * self.weights[team, item]
        return total


def start(comparison: Comparison, options: Options) -> Probabilistic:
    inputs, items = comparison.inputs, len(comparison.items)
    ranks = ranks_of(inputs, items)
    weights = np.where(ranks < comparison.depth, (ranks + 1.0) ** -TAU, 0.0)
    return Probabilistic(inputs, weights, MeanCredit.empty(len(inputs)), np.ones(items))


def obstacle(comparison: Comparison) -> str | None:
    items = set(range(len(comparison.items)))
    return uncovered(comparison, lambda top, _: [(item, None) for item in items - set(top)])
