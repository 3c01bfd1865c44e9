"""Competitive pairs (Airbnb, arXiv:2508.00751), for two input rankings.

One coin decides who goes first. Each round takes both rankings' best unused item. If they agree, it
goes in once and earns nobody credit. If not, both go in, and each earns its team its click's value.
Nobody earns credit once a short ranking has run out of items of its own.
"""

from typing import NamedTuple

from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import for_either_coin
from replay.methods.credit import MeanCredit
from replay.methods.full_pages import own_lengths

NOBODY = 2


@compiled
class CompetitivePairs(NamedTuple):
    inputs: Items
    #: How many of each ranking's items are its own.
    own_lengths: Counts
    credit: MeanCredit

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.merge(impression, int(rng.random() < 0.5))

    def merge(self, impression: Impression, first: int) -> None:
        second = 1 - first
        position, depth = 0, len(impression.items)
        while position < depth:
            one = impression.first_unused(position, self.inputs[first])
            other = impression.first_unused(position, self.inputs[second])
            is_fair = one < self.own_lengths[first] and other < self.own_lengths[second]
            differ = self.inputs[first, one] != self.inputs[second, other]
            impression.items[position] = self.inputs[first, one]
            impression.teams[position] = first if differ and is_fair else NOBODY
            position += 1
            if differ and position < depth:
                impression.items[position] = self.inputs[second, other]
                impression.teams[position] = second if is_fair else NOBODY
                position += 1

    def observe(self, impression: Impression) -> None:
        self.credit.pay_teams(impression)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> CompetitivePairs:
    return CompetitivePairs(comparison.inputs, own_lengths(comparison), MeanCredit.empty(2))


obstacle = for_either_coin(start)
