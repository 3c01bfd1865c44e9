"""Means, paired tests and traffic savings. The repeat is the unit of sampling throughout."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import stdtr

from replay.comparison import Counts, Floats

BASELINE = "ab"
LEVEL = 0.05
RESAMPLES = 2000
#: With fewer repeats, the bootstrap's intervals are too narrow to report.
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


def _paired_p(differences: Floats) -> float:
    mean, error = float(differences.mean()), float(standard_error(differences))
    if len(differences) < 2 or abs(mean) < 1e-12:
        return 1.0
    if error < 1e-12:  # All differences are the same, so only a sign test applies.
        return 2.0 ** (1 - len(differences))
    return 2 * stdtr(len(differences) - 1, -abs(mean) / error)


def paired_comparisons(finals: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """A t test for each pair of methods, on their final errors by repeat. The lower comes first."""
    pairs = [*combinations(sorted(finals, key=lambda method: finals[method].mean()), 2)]
    differences = [finals[method] - finals[other] for method, other in pairs]
    p_values = np.array([_paired_p(difference) for difference in differences])
    return [
        {
            "method": method,
            "other": other,
            "difference": plain(difference.mean()),
            "difference_se": plain(standard_error(difference)),
            "p": float(p),
            "p_holm": float(corrected),
        }
        for (method, other), difference, p, corrected in zip(
            pairs, differences, p_values, holm(p_values), strict=True
        )
    ]


def falling(curve: Floats) -> Floats:
    """The nearest curve that never rises, so that a lucky dip does not reach a target."""
    return isotonic_regression(curve, increasing=False).x


def impressions_needed(checkpoints: Counts, curve: Floats, target: float) -> float:
    """Where a falling curve first meets the target, between checkpoints; infinite if never."""
    reached = np.flatnonzero(curve <= target + 1e-12)
    if not len(reached):
        return math.inf
    if (after := reached[0]) == 0:
        return float(checkpoints[0])
    share = min((curve[after - 1] - target) / (curve[after - 1] - curve[after]), 1.0)
    return checkpoints[after - 1] * (checkpoints[after] / checkpoints[after - 1]) ** share


def _needs(
    checkpoints: Counts, curves: Mapping[str, Floats], target: float | None
) -> tuple[float, dict[str, float]]:
    smooth = {method: falling(curve) for method, curve in curves.items()}
    if target is None:
        finals = {method: float(curve[-1]) for method, curve in smooth.items()}
        target = finals.get(BASELINE, max(finals.values()))
    return target, {m: impressions_needed(checkpoints, c, target) for m, c in smooth.items()}


def _saving(needs: Mapping[str, float], method: str) -> float:
    """Minus infinity if the method never reaches the target, and NaN if A/B does not."""
    baseline = needs.get(BASELINE, math.inf)
    return 1 - needs[method] / baseline if baseline < math.inf else math.nan


def traffic(
    checkpoints: Counts, errors: Mapping[str, Floats], target: float | None
) -> tuple[float, dict[str, dict[str, Any]]]:
    """The target, which by default is A/B's final error, and each method's traffic to reach it.

    `errors` are by repeat and checkpoint. Intervals come from resampling whole repeats, the same
    ones for every method. `saves` is corrected for the number of methods, by Bonferroni.
    """
    chosen, needs = _needs(checkpoints, {m: e.mean(axis=0) for m, e in errors.items()}, target)
    repeats, rng, resampled = len(next(iter(errors.values()))), np.random.default_rng(0), []
    if BASELINE in errors and len(errors) > 1 and repeats >= LEAST_REPEATS:
        for _ in range(RESAMPLES):
            weights = np.bincount(rng.integers(repeats, size=repeats), minlength=repeats) / repeats
            curves = {method: weights @ error for method, error in errors.items()}
            resampled.append(_needs(checkpoints, curves, target)[1])
    found = {}
    for method, needed in needs.items():
        low = high = strict = math.nan
        if resampled and method != BASELINE:
            # Where A/B never reached the target, the saving is at least that over the whole run.
            capped = [{**n, BASELINE: min(n[BASELINE], checkpoints[-1])} for n in resampled]
            least = np.sort([_saving(needs_, method) for needs_ in capped])
            most = np.sort([_saving(needs_, method) for needs_ in resampled])
            tail = RESAMPLES * LEVEL / 2
            low, high = least[int(tail)], most[-1 - int(tail)]
            strict = least[int(tail / (len(errors) - 1))]
        found[method] = {
            "impressions_needed": round(needed) if needed < math.inf else None,
            "saving": None if method == BASELINE else plain(_saving(needs, method)),
            "saving_low": plain(low),
            "saving_high": plain(high),
            "saves": bool(strict > 0),
        }
    return chosen, found
