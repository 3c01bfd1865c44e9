"""Balanced interleaving (Joachims 2003), for two input rankings.

One coin decides who goes first. The ranking that has used fewer of its ranks offers its next item,
which is added unless it is there already.

Let k be the better of the two ranks of the lowest clicked item. Each ranking earns the values of
the clicks on its own top k. That favours a ranking that has most items a little higher, even if
users click blindly.
"""

from typing import NamedTuple

from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import for_either_coin
from replay.methods.credit import MeanCredit, ranks_of


@compiled
class Balanced(NamedTuple):
    inputs: Items
    ranks: Counts
    credit: MeanCredit

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.merge(impression, int(rng.random() < 0.5))

    def merge(self, impression: Impression, first: int) -> None:
        position = turn = 0
        while position < len(impression.items):
            item = self.inputs[(first + turn) % 2, turn // 2]
            turn += 1
            if not impression.has_above(position, item):
                impression.items[position] = item
                position += 1

    def observe(self, impression: Impression) -> None:
        lowest = impression.items[impression.examined() - 1]
        k = min(self.ranks[0, lowest], self.ranks[1, lowest])
        for position, item in enumerate(impression.items):
            for team in range(2):
                if self.ranks[team, item] <= k:
                    self.credit.earned[team] += impression.values[position]
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> Balanced:
    ranks = ranks_of(comparison.inputs, len(comparison.items))
    return Balanced(comparison.inputs, ranks, MeanCredit.empty(2))


obstacle = for_either_coin(start)
