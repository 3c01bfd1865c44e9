"""A/B testing: show an input ranking chosen at random, and average its impressions' totals."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.moments import Moments
from replay.methods.sums import Estimates, Sums, diagonal, show_one


@compiled
class AB(NamedTuple):
    inputs: Items
    totals: Moments

    def choose(self, impression: Impression, rng: Generator) -> None:
        show_one(self.inputs, impression, rng)

    def observe(self, impression: Impression) -> None:
        self.totals.add(impression.teams[0], impression.total())

    def estimate(self, values: Floats, variances: Floats) -> None:
        for i in range(len(values)):
            values[i] = self.totals.mean(i)
            for j in range(len(values)):
                variances[i, j] = self.variance_of_mean(i) + self.variance_of_mean(j)

    def variance_of_mean(self, team: int) -> float:
        size = self.totals.sizes[team]
        return self.totals.variance(team) / size if size > 1 else np.inf


def start(comparison: Comparison, options: Options) -> AB:
    return AB(comparison.inputs, Moments.empty(len(comparison.inputs)))


def from_sums(comparison: Comparison, sums: Sums) -> Estimates:
    """Each ranking's mean. One that was not shown yet has the mean of all."""
    totals, shown = sums.values.sum(axis=-1), sums.impressions
    overall = totals.sum(axis=-1, keepdims=True) / np.maximum(shown.sum(axis=-1, keepdims=True), 1)
    values = np.where(shown > 0, totals / np.maximum(shown, 1), overall)
    return Estimates.of(values, diagonal(sums.variance_of_means()), sums.units < 2)
