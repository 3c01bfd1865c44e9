"""How far one assumption of the model fails, as estimated from the impressions so far.

If the assumption fails, each input ranking's modelled value is off by a bias with standard
deviation τ. Three things speak to τ: whether an item's outcomes trend with its position, how far
the modelled values lie from the direct ones, and how far an item's outcomes differ between its
places. docs/methods.md has the derivation.
"""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.methods.compiled import compiled, inline

#: A residual holds its own place's misfit and, through the fit, that of the item's other places.
#: That doubles its variance if there is one other, and adds nothing if there are many.
OWN_AND_OTHERS = 1.5
#: The sizes of misfit that are weighed, as a relative change for each unit of log position.
MISFITS = np.array([0.0, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0])
#: τ for a misfit of 1, as a share of a typical ranking's value.
BIAS_PER_MISFIT = 0.5
#: A gap keeps at least this share of the direct estimate's variance.
LEAST_GAP_VARIANCE = 0.1


@compiled
class Scatter(NamedTuple):
    """Evidence of a misfit that differs from place to place, as where an item sways its neighbour.

    A *place* is one position of one input ranking. Such misfits mostly cancel in a ranking's total,
    and show as large residuals by place. A misfit m multiplies a residual's variance by
    1 + m² × sensitivity. The sums weight each place by its sensitivity, and by the freedom that the
    fit left to its residual.
    """

    weight: float
    #: Of the squared residuals over their variances by chance, and of the sensitivities.
    squares: float
    sensitivity: float

    def with_place(self, seen: float, expected: float, noise: float, freedom: float) -> "Scatter":
        """`noise` is the variance of `seen`. `freedom` is 0 if the model was fitted to this place
        alone, and 1 if it was fitted to others."""
        if noise <= 0 or freedom <= 0:
            return self
        sensitivity = OWN_AND_OTHERS * freedom * expected**2 / noise
        weight = freedom * sensitivity
        return Scatter(
            self.weight + weight,
            self.squares + weight * (seen - expected) ** 2 / (freedom * noise),
            self.sensitivity + weight * sensitivity,
        )

    def likelihood(self, square_of_misfit: float) -> float:
        """The log likelihood, as that of so many equal places as match the sums."""
        places = self.weight**2 / self.sensitivity
        spread = 1 + square_of_misfit * self.sensitivity / self.weight
        return -0.5 * places * (math.log(spread) + self.squares / self.weight / spread)


@compiled
class Trend(NamedTuple):
    """By item, the sums that regress an outcome y on x = log position."""

    n: Floats
    x: Floats
    xx: Floats
    y: Floats
    xy: Floats
    log_position: Floats

    @staticmethod
    def empty(items: int, depth: int) -> "Trend":
        n, x, xx, y, xy = np.zeros((5, items))
        return Trend(n, x, xx, y, xy, np.log(np.arange(1.0, depth + 1)))

    def record(self, item: int, position: int, outcome: float) -> None:
        x = self.log_position[position]
        self.n[item] += 1
        self.x[item] += x
        self.xx[item] += x * x
        self.y[item] += outcome
        self.xy[item] += x * outcome

    def score(self, means: Floats, variances: Floats) -> tuple[float, float]:
        """The score and information for a relative slope that all items share."""
        score = information = 0.0
        for item in range(len(self.n)):
            if self.n[item] > 1 and variances[item] > 0:
                centre, weight = self.x[item] / self.n[item], means[item] / variances[item]
                score += weight * (self.xy[item] - centre * self.y[item])
                information += weight * means[item] * (self.xx[item] - centre * self.x[item])
        return score, max(information, 0.0)


class BiasEvidence(NamedTuple):
    """What counts for or against an assumption, besides the gaps."""

    #: A misfit that is there for sure.
    known_misfit: float
    #: A trend with position says nothing if the model has trends of its own.
    heeds_trend: bool
    scatter: Scatter
    #: The likelihood is raised to this power: it is too sure where a few large values dominate.
    power: float


@compiled
class ModelAssumption(NamedTuple):
    """An assumption with one parameter for each item: its attraction, or its mean value."""

    trend: Trend
    #: By item: the parameter, one observation's variance, and the number of observations.
    parameter: Floats
    variance: Floats
    observations: Floats
    #: The derivative of each input ranking's value by each item's parameter.
    slope: Floats
    #: By input ranking: the direct estimate less the modelled one, that gap's sampling variance,
    #: and the variance that one impression adds to the direct estimate.
    gap: Floats
    gap_variance: Floats
    direct_variance: Floats
    #: The posterior mean and variance of the direct estimate's weight.
    distrust: Floats
    #: The same from a prior that doubts more. Intervals rest on it.
    wary: Floats
    posterior: Floats

    @staticmethod
    def start(inputs: int, items: int, depth: int) -> "ModelAssumption":
        parameter, variance, observations = np.zeros((3, items))
        gap, gap_variance, direct_variance = np.zeros((3, inputs))
        return ModelAssumption(
            Trend.empty(items, depth),
            parameter,
            variance,
            observations,
            np.zeros((inputs, items)),
            gap,
            gap_variance,
            direct_variance,
            np.zeros(2),
            np.zeros(2),
            np.zeros(len(MISFITS)),
        )

    def weigh(
        self, shown: Floats, scale: float, fits: tuple[float, float], evidence: BiasEvidence
    ) -> None:
        """Set `distrust` and `wary` to the posterior moments of τ² / (τ² + the gaps' variance).

        `fits` has the prior probability of no misfit for each, and the other sizes share the rest.
        """
        noise = self.update_gap_variances(shown, 1e-12 * scale**2)
        largest = self.update_likelihoods(scale, evidence)
        for moments, fit in ((self.distrust, fits[0]), (self.wary, fits[1])):
            total = first = second = 0.0
            for size in range(len(MISFITS)):
                prior = fit if size == 0 else (1 - fit) / (len(MISFITS) - 1)
                chance = prior * math.exp(self.posterior[size] - largest)
                bias = bias_variance(MISFITS[size], evidence.known_misfit, scale)
                weight = bias / (bias + noise)
                total += chance
                first += chance * weight
                second += chance * weight**2
            moments[0] = first / total
            moments[1] = max(second / total - moments[0] ** 2, 0.0)

    def update_likelihoods(self, scale: float, evidence: BiasEvidence) -> float:
        """Set `posterior` to the log Bayes factor of each misfit, and return the largest.

        At even odds, a misfit either moves whole rankings or is scattered over their places.
        """
        known, scatter = evidence.known_misfit, evidence.scatter
        score, information = self.trend.score(self.parameter, self.variance)
        without_misfit, largest = self.gap_likelihood(bias_variance(0.0, known, scale)), -np.inf
        for size, misfit in enumerate(MISFITS):
            factor = self.gap_likelihood(bias_variance(misfit, known, scale)) - without_misfit
            if evidence.heeds_trend:
                factor += trend_likelihood(score, information, misfit)
            if scatter.sensitivity > 0:
                scattered = scatter.likelihood(misfit**2 + known**2) - scatter.likelihood(known**2)
                factor = log_of_mean(factor, scattered)
            self.posterior[size] = evidence.power * factor
            largest = max(largest, self.posterior[size])
        return largest

    def update_gap_variances(self, shown: Floats, least: float) -> float:
        """The model also learns from the direct impressions, so a gap varies by the difference."""
        precision = 0.0
        for i in range(len(self.gap)):
            modelled = 0.0
            for item in range(len(self.parameter)):
                modelled += self.slope[i, item] ** 2 * self.parameter_variance(item)
            direct = self.direct_variance[i] / max(shown[i], 1.0)
            self.gap_variance[i] = max(direct - modelled, LEAST_GAP_VARIANCE * direct, least)
            precision += 1 / self.gap_variance[i]
        return len(self.gap) / precision

    def gap_likelihood(self, bias: float) -> float:
        """The log likelihood of the gaps, less their common mean, which no difference sees."""
        precision = first = second = log_variance = 0.0
        for i in range(len(self.gap)):
            variance = self.gap_variance[i] + bias
            precision += 1 / variance
            first += self.gap[i] / variance
            second += self.gap[i] ** 2 / variance
            log_variance += math.log(variance)
        return -0.5 * (log_variance + math.log(precision) + second - first**2 / precision)

    def parameter_variance(self, item: int) -> float:
        return self.variance[item] / self.observations[item]

    def pair_variance(self, i: int, j: int, shown: Floats) -> float:
        """This assumption's part of the posterior variance of value i less value j."""
        modelled = 0.0
        for item in range(len(self.parameter)):
            change = self.slope[i, item] - self.slope[j, item]
            modelled += change**2 * self.parameter_variance(item)
        direct = self.direct_variance[i] / max(shown[i], 1.0)
        direct += self.direct_variance[j] / max(shown[j], 1.0)
        weight, doubt = self.wary[0], self.wary[1] + (self.wary[0] - self.distrust[0]) ** 2
        return (1 - weight) * modelled + weight * direct + doubt * (self.gap[i] - self.gap[j]) ** 2


@inline
def bias_variance(misfit: float, known_misfit: float, scale: float) -> float:
    """τ²."""
    return (BIAS_PER_MISFIT * scale) ** 2 * (misfit**2 + known_misfit**2)


@inline
def log_of_mean(one: float, other: float) -> float:
    """log((exp(one) + exp(other)) / 2), without overflow."""
    return max(one, other) + math.log((1 + math.exp(-abs(one - other))) / 2)


@inline
def trend_likelihood(score: float, information: float, misfit: float) -> float:
    """The log Bayes factor for a slope drawn from N(0, misfit²), against no slope."""
    spread = 1 + misfit**2 * information
    return 0.5 * ((score * misfit) ** 2 / spread - math.log(spread))
