"""The mean credit of each input ranking, for methods that judge one impression at a time."""

from typing import NamedTuple

import numpy as np

from replay.arrays import Counts, Floats, Items
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled
from replay.stats.intervals import LEAST_IMPRESSIONS


def ranks_of(inputs: Items, items: int) -> Counts:
    """By input ranking and item, its position from 0; the depth where it is absent."""
    ranks = np.full((len(inputs), items), inputs.shape[1])
    np.put_along_axis(ranks, inputs, np.arange(inputs.shape[1]), axis=1)
    return ranks


@compiled
class MeanCredit(NamedTuple):
    """Impressions fall into strata that are equally likely, such as the input ranking shown."""

    #: By input ranking, for the impression at hand. `settle` takes it and clears it.
    earned: Floats
    #: By stratum: impressions, each ranking's credit, and each pair's squared differences.
    counts: Floats
    sums: Floats
    squares: Floats
    #: The impressions in `squares`. An experiment of format 1 has earlier ones that are not.
    squared: Floats

    @staticmethod
    def empty(inputs: int, strata: int = 1) -> "MeanCredit":
        sums, squares = np.zeros((strata, inputs)), np.zeros((strata, inputs, inputs))
        return MeanCredit(np.zeros(inputs), np.zeros(strata), sums, squares, np.zeros(strata))

    def pay_teams(self, impression: Impression) -> None:
        """Each value goes to its item's team. The team after the last stands for nobody."""
        for position, team in enumerate(impression.teams):
            if team < len(self.earned):
                self.earned[team] += impression.values[position]
        self.settle(0)

    def settle(self, stratum: int) -> None:
        self.counts[stratum] += 1
        self.squared[stratum] += 1
        for i in range(len(self.earned)):
            self.sums[stratum, i] += self.earned[i]
            for j in range(i):
                self.squares[stratum, i, j] += (self.earned[i] - self.earned[j]) ** 2
        self.earned[:] = 0.0

    def estimate(self, values: Floats, variances: Floats) -> None:
        strata = len(self.counts)
        values[:] = 0.0
        variances[:] = 0.0
        for stratum in range(strata):
            count, squared, sums = self.counts[stratum], self.squared[stratum], self.sums[stratum]
            for i in range(len(values)):
                values[i] += sums[i] / max(count, 1.0) / strata
                for j in range(i):
                    variance = np.inf
                    if count > 1 and squared >= min(count, LEAST_IMPRESSIONS):
                        mean = (sums[i] - sums[j]) / count
                        spread = self.squares[stratum, i, j] / squared - mean**2
                        variance = max(spread, 0.0) / (count - 1) / strata**2
                    variances[i, j] += variance
                    variances[j, i] += variance
