"""Paired tests and traffic savings, from the methods' curves of error."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import scipy  # It loads scipy.optimize on first use, which `compare` never makes.

from replay.arrays import Counts, Floats
from replay.intervals import LEVEL as LEVEL
from replay.results.spread import Estimate, Spread

BASELINE = "ab"
#: With fewer repeats, intervals are too unsure to report.
LEAST_REPEATS = 10


def plain(numbers: Any) -> Any:
    """Numbers for JSON, with null for those that are not finite."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()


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


def tested(pairs: Sequence[tuple[str, str]], found: Estimate) -> list[dict[str, Any]]:
    p_values = found.p_values()
    return [
        {
            "method": method,
            "other": other,
            "difference": plain(difference),
            "difference_se": plain(error),
            "p": float(p),
            "p_holm": float(corrected),
        }
        for (method, other), difference, error, p, corrected in zip(
            pairs, found.mean, found.error, p_values, holm(p_values), strict=True
        )
    ]


def _picking(errors: Spread, methods: Sequence[str]) -> dict[str, Floats]:
    """By method, the weights that pick out each of its checkpoints."""
    figures = errors.sums.shape[1]
    return dict(zip(methods, np.eye(figures).reshape(len(methods), -1, figures), strict=True))


def paired_comparisons(errors: Spread, methods: Sequence[str]) -> list[dict[str, Any]]:
    """A t test for each pair of methods, on their final errors. The lower comes first."""
    final = {method: weights[-1] for method, weights in _picking(errors, methods).items()}
    means = errors.estimate().mean
    pairs = [*combinations(sorted(methods, key=lambda method: final[method] @ means), 2)]
    weights = np.array([final[method] - final[other] for method, other in pairs])
    return tested(pairs, errors.estimate(weights.reshape(-1, len(means))))


def falling(curve: Floats) -> Floats:
    """The nearest curve that never rises, so that a lucky dip does not reach a target."""
    return scipy.optimize.isotonic_regression(curve, increasing=False).x


def impressions_needed(checkpoints: Counts, curve: Floats, target: float) -> float:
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


def _saving_ends(
    checkpoints: Counts, gap: Estimate, baseline: float, level: float
) -> tuple[float, float]:
    """The savings at which the ends of `gap`'s band reach 0: minus infinity if they never do."""
    reach = gap.reach(level)
    most, least = (
        impressions_needed(checkpoints, falling(gap.mean + r), 0) for r in (reach, -reach)
    )
    return 1 - most / baseline, 1 - least / baseline


def traffic(
    checkpoints: Counts, errors: Spread, methods: Sequence[str], target: float | None
) -> tuple[float, dict[str, dict[str, Any]]]:
    """The target, which by default is A/B's final error, and each method's traffic to reach it.

    A saving is in the interval unless a t test tells the method's error at that traffic from A/B's
    at its own. `saves` is corrected for the number of methods, by Bonferroni.
    """
    picking, means = _picking(errors, methods), errors.estimate().mean
    curves = {method: falling(weights @ means) for method, weights in picking.items()}
    finals = {method: float(curve[-1]) for method, curve in curves.items()}
    chosen = finals.get(BASELINE, max(finals.values())) if target is None else target
    needs = {method: impressions_needed(checkpoints, curves[method], chosen) for method in methods}
    reached = needs.get(BASELINE, math.inf) < math.inf
    # Where A/B never reaches the target, the saving is at least that over the whole run.
    baseline, found = min(needs.get(BASELINE, math.inf), checkpoints[-1]), {}
    for method, needed in needs.items():
        saving = low = high = strict = math.nan
        if BASELINE in methods and method != BASELINE:
            saving = 1 - needed / baseline if reached else math.nan
            if len(errors.sums) >= LEAST_REPEATS:
                aim = _at(checkpoints, baseline) @ picking[BASELINE] * reached
                gap = errors.estimate(picking[method] - aim)
                gap = gap._replace(mean=curves[method] - chosen)
                low, high = _saving_ends(checkpoints, gap, baseline, LEVEL)
                strict, _ = _saving_ends(checkpoints, gap, baseline, LEVEL / (len(methods) - 1))
        found[method] = {
            "impressions_needed": round(needed) if needed < math.inf else None,
            "saving": plain(saving),
            "saving_low": plain(low),
            "saving_high": plain(high if reached else math.nan),
            "saves": bool(strict > 0),
        }
    return chosen, found
