"""Scoring a run against what only the environment knows."""

import math

from replay.arrays import Counts, Floats, Items
from replay.engine.loop import Trace
from replay.levels import LEVEL, Z_95
from replay.methods.compiled import entry, inline
from replay.methods.dirv import phi
from replay.stats.intervals import anytime_reach

#: The columns of a run's scores.
SCORES = (
    "error",
    "variance",
    "coverage",
    "decided",
    "decided_wrongly",
    "relative_variance",
    "served",
    "regret",
)
ERROR, VARIANCE, COVERAGE, DECIDED, DECIDED_WRONGLY, RELATIVE_VARIANCE, SERVED, REGRET = range(8)
#: True values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12

# It is defined apart from numba, so that `compare` can use it without loading that.
inline(anytime_reach)


@inline
def preference(one: float, other: float, slack: float) -> int:
    """sgn(one - other)."""
    if abs(one - other) <= slack * (abs(one) + abs(other)):
        return 0
    return 1 if one > other else -1


@inline
def binary_error(estimates: Floats, truth: Floats, slack: float = 0.0) -> float:
    """E_bin: the share of pairs whose estimated preference is not the true one.

    A method's estimates count exactly as a user would read them, so by default without slack.
    """
    wrong, count = 0, len(truth)
    for i in range(count):
        for j in range(i):
            estimated = preference(estimates[i], estimates[j], slack)
            wrong += estimated != preference(truth[i], truth[j], ROUNDING)
    return wrong / (count * (count - 1) / 2)


@entry
def score_truth(truth: Floats, pool_truth: Floats) -> tuple[float, int]:
    """The noise floor, and the number of pairs that truly tie."""
    ties = 0
    for i in range(len(truth)):
        for j in range(i):
            ties += preference(truth[i], truth[j], ROUNDING) == 0
    return binary_error(pool_truth, truth, ROUNDING), ties


@inline
def coverage(estimates: Floats, variances: Floats, truth: Floats) -> float:
    """The share of 95% CIs that hold the true difference; NaN without intervals."""
    held, count = 0, len(truth)
    for i in range(count):
        for j in range(i):
            if math.isnan(variances[i, j]):
                return math.nan
            miss = abs(estimates[i] - estimates[j] - (truth[i] - truth[j]))
            slack = ROUNDING * (abs(truth[i]) + abs(truth[j]))
            held += miss <= Z_95 * math.sqrt(variances[i, j]) + slack
    return held / (count * (count - 1) / 2)


@inline
def relative_variance(variances: Floats, truth: Floats) -> float:
    """The mean variance that a method gives its differences, over the squared mean true value."""
    summed, mean, count = 0.0, 0.0, len(truth)
    for i in range(count):
        mean += truth[i] / count
        for j in range(i):
            summed += variances[i, j]
    ratio = summed / (count * (count - 1) / 2) / mean**2
    return ratio if math.isfinite(ratio) else math.nan


@inline
def decisions(trace: Trace, checkpoints: Counts, truth: Floats, scores: Floats) -> None:
    """A pair is decided at the first checkpoint at which its any-time interval excludes 0."""
    share = 2 / (len(truth) * (len(truth) - 1))
    for i in range(len(truth)):
        for j in range(i):
            verdict, right = 0, preference(truth[i], truth[j], ROUNDING)
            for checkpoint, impressions in enumerate(checkpoints):
                estimates, variance = trace.estimates[checkpoint], trace.variances[checkpoint, i, j]
                reach = anytime_reach(impressions, checkpoints[-1], LEVEL) * math.sqrt(variance)
                if not verdict and abs(estimates[i] - estimates[j]) > reach:
                    verdict = preference(estimates[i], estimates[j], ROUNDING)
                weight = math.nan if math.isnan(trace.variances[-1, i, j]) else share
                scores[checkpoint, DECIDED] += weight * (verdict != 0)
                scores[checkpoint, DECIDED_WRONGLY] += weight * (verdict not in (0, right))


@inline
def regret(served: float, values: Floats) -> float:
    """The share of the best input ranking's value that was not served; 0 if that has no value."""
    best = values[0]
    for value in values:
        best = max(best, value)
    return (best - served) / abs(best) if best else 0 * served


@entry
def score_pairs(
    trace: Trace, checkpoints: Counts, truth: Floats, pool_truth: Floats, scores: Floats
) -> None:
    """Fill in a row of `SCORES` for each checkpoint, but for the variance."""
    for checkpoint in range(len(scores)):
        estimates = trace.estimates[checkpoint]
        scores[checkpoint, ERROR] = binary_error(estimates, truth)
        scores[checkpoint, COVERAGE] = coverage(estimates, trace.variances[checkpoint], pool_truth)
        scores[checkpoint, RELATIVE_VARIANCE] = relative_variance(
            trace.variances[checkpoint], truth
        )
        scores[checkpoint, SERVED] = trace.earned[checkpoint] / checkpoints[checkpoint]
        scores[checkpoint, REGRET] = regret(scores[checkpoint, SERVED], pool_truth)
    decisions(trace, checkpoints, truth, scores)


@entry
def score_variance(
    trace: Trace,
    inputs: Items,
    click_probability: Floats,
    item_mean: Floats,
    item_variance: Floats,
    scores: Floats,
) -> None:
    for checkpoint in range(len(scores)):
        for i in range(len(inputs)):
            for position, d in enumerate(inputs[i]):
                shown, clicks = trace.impressions[checkpoint, d], trace.clicks[checkpoint, d]
                p = click_probability[i, position]
                scores[checkpoint, VARIANCE] += phi(
                    p, item_mean[d], item_variance[d], shown, clicks
                )
