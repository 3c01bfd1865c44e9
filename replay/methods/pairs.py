"""Competitive pairs (Airbnb, arXiv:2508.00751), for two input rankings.

One coin decides who goes first. Each round takes both rankings' best unused item. If they agree, it
goes in once and earns nobody credit. If not, both go in, and each earns its team its click's value.
"""

from typing import NamedTuple

from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.comparison import Comparison, Impression
from replay.compiled import compiled
from replay.methods.base import Options
from replay.methods.coverage import for_either_coin
from replay.methods.credit import Credit

NOBODY = 2


@compiled
class CompetitivePairs(NamedTuple):
    inputs: Items
    credit: Credit

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.merge(impression, int(rng.random() < 0.5))

    def merge(self, impression: Impression, first: int) -> None:
        position, depth = 0, len(impression.items)
        while position < depth:
            one = impression.best_unused(position, self.inputs[first])
            other = impression.best_unused(position, self.inputs[1 - first])
            impression.items[position] = one
            impression.teams[position] = NOBODY if one == other else first
            position += 1
            if one != other and position < depth:
                impression.items[position], impression.teams[position] = other, 1 - first
                position += 1

    def observe(self, impression: Impression) -> None:
        for position, team in enumerate(impression.teams):
            if team != NOBODY:
                self.credit.earned[team] += impression.values[position]
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> CompetitivePairs:
    return CompetitivePairs(comparison.inputs, Credit.empty(2))


obstacle = for_either_coin(start)
