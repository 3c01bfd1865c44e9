"""Overlap: A/B traffic, with no credit for what the input rankings have in common.

Rankings *agree* at position k if they have the same item there, and the same set of items above
it. A value at k is shared out among all that agree with the one shown:

    credit_i = value × [i agrees] / Σ_r share_r [r agrees]

So it cancels in their differences. That is right if what happens at k depends on nothing below it,
nor on the order above.
"""

from typing import NamedTuple

from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.credit import MeanCredit, ranks_of
from replay.methods.sums import show_one


@compiled
class Overlap(NamedTuple):
    inputs: Items
    ranks: Counts
    credit: MeanCredit

    def choose(self, impression: Impression, rng: Generator) -> None:
        show_one(self.inputs, impression, rng)

    def observe(self, impression: Impression) -> None:
        count = len(self.inputs)
        for position in range(len(impression.items)):
            if impression.clicked[position]:
                agreeing = 0
                for i in range(count):
                    agreeing += self.agrees(i, impression.items, position)
                for i in range(count):
                    if self.agrees(i, impression.items, position):
                        self.credit.earned[i] += impression.values[position] * count / agreeing
        self.credit.settle(impression.teams[0])

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)

    def agrees(self, i: int, shown: Items, position: int) -> bool:
        above = 0
        while above < position and self.ranks[i, shown[above]] < position:
            above += 1
        return above == position and self.ranks[i, shown[position]] == position


def start(comparison: Comparison, options: Options) -> Overlap:
    inputs, count = comparison.inputs, len(comparison.inputs)
    return Overlap(inputs, ranks_of(inputs, len(comparison.items)), MeanCredit.empty(count, count))
