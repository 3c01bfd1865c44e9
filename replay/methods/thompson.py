"""Thompson sampling among the input rankings, from `decomposed`'s estimates.

Each impression draws a value for every ranking, and shows the highest:

    draw_i = Σ_d rate_id × (mean_d + noise_d) + noise of ranking i's click rates

An item's noise is drawn once for all rankings, so a click on a shared item informs each of them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats
from replay.methods import decomposed
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled, not_inlined

#: It is an A/B test until each input ranking has had this many impressions.
WARM_UP = 100
#: The estimates are worked out again after this many impressions.
REFRESH_EVERY = 10


@compiled
class Thompson(NamedTuple):
    learner: decomposed.Decomposed
    #: As of the last refresh: `learner`'s estimates, and the standard error of each item's mean.
    values: Floats
    variances: Floats
    item_errors: Floats
    #: One entry: the impressions until the next refresh.
    until_refresh: Floats
    #: Room for each ranking's draw.
    draws: Floats

    def choose(self, impression: Impression, rng: Generator) -> None:
        for shown in self.learner.pairs.impressions:
            if shown < WARM_UP:
                self.learner.choose(impression, rng)
                return
        if self.until_refresh[0] <= 0:
            self.refresh_beliefs()
        for i in range(len(self.draws)):
            self.draws[i] = self.values[i] + math.sqrt(self.variances[i, i]) * rng.standard_normal()
        for item in range(len(self.item_errors)):
            noise = self.item_errors[item] * rng.standard_normal()
            for i in range(len(self.draws)):
                self.draws[i] += self.learner.rates[i, item] * noise
        best = 0
        for i in range(len(self.draws)):
            if self.draws[i] > self.draws[best]:
                best = i
        impression.show(self.learner.inputs[best])
        impression.teams[:] = best

    @not_inlined
    def refresh_beliefs(self) -> None:
        self.learner.estimate(self.values, self.variances)
        items = self.learner.item_values
        for item in range(len(self.item_errors)):
            variance = items.cautious_variance(item)
            self.item_errors[item] = math.sqrt(variance / max(items.sizes[item], 1.0))
        self.until_refresh[0] = REFRESH_EVERY

    def observe(self, impression: Impression) -> None:
        self.learner.observe(impression)
        self.until_refresh[0] -= 1

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.learner.estimate(values, variances)

    def begin_schedule(self, impressions: int) -> None:
        self.refresh_beliefs()

    def choose_unobserved(self, impression: Impression, rng: Generator) -> None:
        """So a schedule gives each ranking its chance of being the best."""
        self.choose(impression, rng)


def start(comparison: Comparison, options: Options) -> Thompson:
    count = len(comparison.inputs)
    return Thompson(
        learner=decomposed.start(comparison, options),
        values=np.zeros(count),
        variances=np.zeros((count, count)),
        item_errors=np.zeros(len(comparison.items)),
        until_refresh=np.zeros(1),
        draws=np.zeros(count),
    )
