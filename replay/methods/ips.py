"""Inverse propensity scoring on A/B traffic (Oosterhuis and de Rijke, ICTIR 2020).

With e the chance of examining an item's position in a ranking, and 0 where it is absent:

    credit_i = value × e_i / Σ_r share_r e_r

That is right if examination depends on the position alone. e is learnt from the items that the
rankings place differently: a click at k, on an item that another ranking has at l, is a win of k
over l, and the odds of that are e_k / e_l (a Bradley-Terry model).

Each click also earns its first-order effect on the estimate through e. That cancels the error of an
early e, and puts the doubt about e into the intervals.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats, Items, prior_wins
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.credit import MeanCredit, ranks_of
from replay.methods.sums import show_one

#: e is fitted again whenever the clicks have grown by this factor, in this many sweeps.
GROWTH, SWEEPS = 1.2, 40


@compiled
class Examination(NamedTuple):
    #: By position, with a last 0 for an absent item.
    chance: Floats
    wins: Floats
    #: By input ranking and position: the derivative of its credit by log e, and that divided by
    #: the information on log e.
    slope: Floats
    lever: Floats
    #: The clicks so far, and those at the last fit.
    clicks: Floats

    def refit(self) -> None:
        chance, depth = self.chance, len(self.wins)
        for _ in range(SWEEPS):
            for k in range(depth):
                won = exposure = 0.0
                for other in range(depth):
                    won += self.wins[k, other]
                    exposure += self.games(k, other) / (chance[k] + chance[other])
                chance[k] = won / exposure if exposure > 0 else 1.0
        for _ in range(SWEEPS):
            for i in range(len(self.lever)):
                for k in range(depth):
                    pull, information = self.slope[i, k], 0.0
                    for other in range(depth):
                        share = chance[k] / (chance[k] + chance[other])
                        link = self.games(k, other) * share * (1 - share)
                        pull += link * self.lever[i, other]
                        information += link
                    self.lever[i, k] = pull / information if information > 0 else 0.0

    def games(self, one: int, other: int) -> float:
        return self.wins[one, other] + self.wins[other, one]


@compiled
class Ips(NamedTuple):
    inputs: Items
    ranks: Counts
    credit: MeanCredit
    examination: Examination

    def choose(self, impression: Impression, rng: Generator) -> None:
        show_one(self.inputs, impression, rng)

    def observe(self, impression: Impression) -> None:
        clicks = self.examination.clicks
        for position in range(len(impression.items)):
            if impression.clicked[position]:
                self.share_out(impression.items[position], impression.values[position])
                self.learn(impression.items[position], position)
                clicks[0] += 1
        self.credit.settle(impression.teams[0])
        if clicks[0] > GROWTH * clicks[1] + 10:
            clicks[1] = clicks[0]
            self.examination.refit()

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)

    def share_out(self, item: int, value: float) -> None:
        chance, slope, count = self.examination.chance, self.examination.slope, len(self.inputs)
        total = 0.0
        for i in range(count):
            total += chance[self.ranks[i, item]]
        for i in range(count):
            credit = value * count * chance[self.ranks[i, item]] / total
            self.credit.earned[i] += credit
            slope[i, self.ranks[i, item]] += credit
            for r in range(count):
                slope[i, self.ranks[r, item]] -= credit * chance[self.ranks[r, item]] / total

    def learn(self, item: int, position: int) -> None:
        chance, wins, _, lever, _ = self.examination
        for r in range(len(self.inputs)):
            other = self.ranks[r, item]
            if other != position and other < len(wins):
                wins[position, other] += 1
                surprise = chance[other] / (chance[position] + chance[other])
                for i in range(len(self.inputs)):
                    self.credit.earned[i] += surprise * (lever[i, position] - lever[i, other])


def start(comparison: Comparison, options: Options) -> Ips:
    inputs, (count, depth) = comparison.inputs, comparison.inputs.shape
    slope, lever = np.zeros((2, count, depth + 1))
    chance = np.append(np.ones(depth), 0.0)
    examination = Examination(chance, prior_wins(depth), slope, lever, np.zeros(2))
    return Ips(
        inputs, ranks_of(inputs, len(comparison.items)), MeanCredit.empty(count, count), examination
    )
