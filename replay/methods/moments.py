"""Running means and variances for numbered groups, by Welford's update."""

from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.methods.compiled import compiled

#: A prior variance counts for this many values. It keeps an item whose first few values happen to
#: agree from seeming certain.
PRIOR_WEIGHT = 10.0
#: Where most values are 0 or small, one says little. So the prior counts for at least this many
#: values for each unit of `dispersion`.
WEIGHT_PER_DISPERSION = 4.0
#: A limit on `dispersion`, for metrics whose mean is near 0.
MOST_DISPERSION = 300.0


@compiled
class Moments(NamedTuple):
    """One entry for each group, and a last one for all groups together."""

    sizes: Floats
    means: Floats
    #: Sums of squared deviations from the mean.
    squares: Floats

    @staticmethod
    def empty(groups: int) -> "Moments":
        return Moments(np.zeros(groups + 1), np.zeros(groups + 1), np.zeros(groups + 1))

    def add(self, group: int, value: float) -> None:
        self.update(group, value)
        self.update(len(self.sizes) - 1, value)

    def update(self, entry: int, value: float) -> None:
        self.sizes[entry] += 1
        step = value - self.means[entry]
        self.means[entry] += step / self.sizes[entry]
        self.squares[entry] += step * (value - self.means[entry])

    def expect(self, group: int, count: float) -> None:
        """As if `count` more values had come, and left the mean and the variance as they are."""
        self.means[group], variance = self.mean(group), self.variance(group)
        self.sizes[group] += count
        self.squares[group] = variance * max(self.sizes[group] - 1, 1.0)

    def mean(self, group: int) -> float:
        """The group's mean or, while it has no value, the mean of all values so far."""
        own, overall = self.means[group], self.means[-1]
        return own if self.sizes[group] > 0 else overall

    def variance(self, group: int) -> float:
        """The group's unbiased variance or, while it has under 2 values, that of all so far."""
        own = self.squares[group] / max(self.sizes[group] - 1, 1.0)
        return own if self.sizes[group] > 1 else self.overall_variance()

    def overall_variance(self) -> float:
        return self.squares[-1] / max(self.sizes[-1] - 1, 1.0)

    def shrunk_mean(self, group: int, weight: float) -> float:
        """The group's mean, as if `weight` more values at the mean of all were known."""
        size = self.sizes[group]
        return (size * self.means[group] + weight * self.means[-1]) / (size + weight)

    def shrunk_variance(self, group: int, prior: float, weight: float) -> float:
        """The group's variance, as if `weight` more values with variance `prior` were known."""
        return (self.squares[group] + weight * prior) / (max(self.sizes[group] - 1, 0.0) + weight)

    def dispersion(self) -> float:
        """The variance of all values, over their squared mean."""
        mean = self.means[-1]
        return min(self.overall_variance() / mean**2, MOST_DISPERSION) if mean else 0.0

    def cautious_variance(self, group: int) -> float:
        """The group's variance, drawn towards that of all values."""
        weight = max(PRIOR_WEIGHT, WEIGHT_PER_DISPERSION * self.dispersion())
        return self.shrunk_variance(group, self.overall_variance(), weight)

    def noise_of_means(self, weights: Floats, others: Floats) -> float:
        """The variance of Σ (weight − other) × mean over the groups, from the doubt in the
        means."""
        noise = 0.0
        for group in range(len(weights)):
            variance = self.cautious_variance(group)
            noise += (weights[group] - others[group]) ** 2 * variance / max(self.sizes[group], 1.0)
        return noise
