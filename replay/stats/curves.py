"""Paired tests and traffic savings, from the methods' curves of error."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.optimize on first use, which `compare` never makes.

from replay.arrays import Counts, Floats
from replay.levels import LEVEL
from replay.stats.spread import Estimate, Spread

#: With fewer repeats, intervals are too unsure to report.
LEAST_REPEATS = 10


def standard_error(samples: Floats) -> Floats:
    """Of the mean over the first axis; NaN for a single sample."""
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    return samples.std(axis=0, ddof=1) / math.sqrt(len(samples))


def holm(p_values: Floats) -> Floats:
    """P-values corrected for their number."""
    order = np.argsort(p_values, stable=True)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)


def _picking(errors: Spread, methods: Sequence[str]) -> dict[str, Floats]:
    """By method, the weights that pick out each of its checkpoints."""
    figures = errors.sums.shape[1]
    return dict(zip(methods, np.eye(figures).reshape(len(methods), -1, figures), strict=True))


def paired_differences(
    errors: Spread, methods: Sequence[str], weights: Floats
) -> tuple[list[tuple[str, str]], Estimate]:
    """Each pair of methods, and the difference of their errors. The lower comes first.

    `weights` says how much each checkpoint counts.
    """
    of_method = {method: weights @ rows for method, rows in _picking(errors, methods).items()}
    means = errors.estimate().mean
    pairs = [*combinations(sorted(methods, key=lambda method: of_method[method] @ means), 2)]
    gaps = np.array([of_method[method] - of_method[other] for method, other in pairs])
    return pairs, errors.estimate(gaps.reshape(-1, len(means)))


def at_end(checkpoints: Counts) -> Floats:
    """The weights that pick a curve's last point."""
    return np.eye(len(checkpoints))[-1]


def over_run(checkpoints: Counts) -> Floats:
    """The weights that average a curve over all impressions."""
    return np.diff(checkpoints, prepend=0) / checkpoints[-1]


def falling(curve: Floats) -> Floats:
    """The nearest curve that never rises, so that a lucky dip does not reach a target."""
    return scipy.optimize.isotonic_regression(curve, increasing=False).x


def impressions_needed(checkpoints: Counts | Floats, curve: Floats, target: float) -> float:
    """Where a falling curve first meets the target, between checkpoints; infinite if never."""
    reached = np.flatnonzero(curve <= target + 1e-12)
    if not len(reached):
        return math.inf
    if (after := reached[0]) == 0:
        return float(checkpoints[0])
    share = min((curve[after - 1] - target) / (curve[after - 1] - curve[after]), 1.0)
    return checkpoints[after - 1] * (checkpoints[after] / checkpoints[after - 1]) ** share


def _at(checkpoints: Counts, impressions: float) -> Floats:
    """The weights on the checkpoints that read a curve between them."""
    steps, place = np.log(checkpoints), math.log(impressions)
    return np.array([np.interp(place, steps, one) for one in np.eye(len(steps))])


def saving(sizes: Counts | Floats, gap: Floats, baseline: float) -> float:
    """1 − the impressions that a method needs, over the `baseline`'s; minus infinity if never.

    `gap` is by size: how far the method's error is above the one that it is to reach. An end of the
    gap's confidence band gives the opposite end of the saving's interval.
    """
    return 1 - impressions_needed(sizes, falling(gap), 0) / baseline


class Traffic(NamedTuple):
    """What one method needs to reach a target. A figure that is not known is not finite."""

    impressions: float
    saving: float = math.nan
    low: float = math.nan
    high: float = math.nan
    #: Whether the saving is above 0 after Bonferroni's correction for the number of methods.
    saves: bool = False


def traffic(
    checkpoints: Counts, errors: Spread, methods: Sequence[str], baseline: str, target: float | None
) -> tuple[float, dict[str, Traffic]]:
    """The target, by default the baseline's final error, and each method's traffic to reach it.

    A saving is in the interval unless a t test tells the method's error at that traffic from the
    baseline's at its own.
    """
    picking, means = _picking(errors, methods), errors.estimate().mean
    curves = {method: falling(weights @ means) for method, weights in picking.items()}
    if target is None:
        finals = {method: float(curve[-1]) for method, curve in curves.items()}
        target = finals.get(baseline, max(finals.values()))
    found = {m: Traffic(impressions_needed(checkpoints, curves[m], target)) for m in methods}
    if baseline not in methods:
        return target, found

    reached = found[baseline].impressions < math.inf
    # Where the baseline never reaches the target, the saving is at least that over the whole run.
    usual = min(found[baseline].impressions, checkpoints[-1])
    for method in (method for method in methods if method != baseline):
        needed = found[method].impressions
        saved = saving(checkpoints, curves[method] - target, usual) if reached else math.nan
        found[method] = Traffic(needed, saved)
        if len(errors.sums) >= LEAST_REPEATS:
            aim = _at(checkpoints, usual) @ picking[baseline] * reached
            gap = errors.estimate(picking[method] - aim)._replace(mean=curves[method] - target)
            reaches = gap.reach(LEVEL), -gap.reach(LEVEL), gap.reach(LEVEL / (len(methods) - 1))
            low, high, strict = (saving(checkpoints, gap.mean + one, usual) for one in reaches)
            found[method] = Traffic(
                needed, saved, low, high if reached else math.nan, bool(strict > 0)
            )
    return target, found
