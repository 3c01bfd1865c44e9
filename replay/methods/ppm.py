"""Pairwise preference multileaving (Oosterhuis and de Rijke 2017).

Position k gets an unused item, drawn evenly from those that some input ranking has in its top k.

A clicked item is preferred to each unclicked one above it, and to the next unclicked one. A pair
counts only if both were shown at or below the first position that is open to both, and then with
the weight 1 / P(that happens). An input ranking that orders the pair alike earns the click's value
times the weight, and one that orders it the other way loses as much.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import uncovered
from replay.methods.credit import MeanCredit, ranks_of


@compiled
class PairwisePreference(NamedTuple):
    ranks: Counts
    #: By item, the first position that is open to it. By position, how many it draws from.
    opens: Counts
    choices: Counts
    credit: MeanCredit
    #: The items in order of `opens`, and room to draw from them.
    order: Counts
    scratch: Counts

    def choose(self, impression: Impression, rng: Generator) -> None:
        urn = self.scratch
        for index in range(len(urn)):
            urn[index] = self.order[index]
        for position in range(len(impression.items)):
            drawn = position + int(rng.random() * self.choices[position])
            impression.items[position], urn[drawn] = urn[drawn], urn[position]

    def observe(self, impression: Impression) -> None:
        for position in range(len(impression.items)):
            for other in range(len(impression.items) if impression.clicked[position] else 0):
                if not impression.clicked[other]:
                    self.prefer(impression, position, other)
                    if other > position:
                        break
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)

    def prefer(self, impression: Impression, position: int, other: int) -> None:
        winner, loser = impression.items[position], impression.items[other]
        threshold = max(self.opens[winner], self.opens[loser])
        if min(position, other) >= threshold:
            credit = impression.values[position]
            for passed in range(min(self.opens[winner], self.opens[loser]), threshold):
                credit /= 1 - 1 / self.choices[passed]
            for team in range(len(self.ranks)):
                lead = self.ranks[team, loser] - self.ranks[team, winner]
                self.credit.earned[team] += credit * np.sign(lead)


def start(comparison: Comparison, options: Options) -> PairwisePreference:
    ranks = ranks_of(comparison.inputs, len(comparison.items))
    positions = np.arange(comparison.depth)
    opens = ranks.min(axis=0)
    choices = (opens <= positions[:, None]).sum(axis=1) - positions
    order = np.argsort(opens, stable=True)
    return PairwisePreference(
        ranks, opens, choices, MeanCredit.empty(len(ranks)), order, order.copy()
    )


def obstacle(comparison: Comparison) -> str | None:
    def steps(top: tuple[int, ...], _: None) -> list[tuple[int, None]]:
        return [(item, None) for item in {*comparison.inputs[:, : len(top) + 1].flat} - {*top}]

    return uncovered(comparison, steps)
