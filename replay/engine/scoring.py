"""Scoring runs against what only their environments know.

The last axis of an estimate or a true value is the input ranking, and the last two of a variance
are the two rankings whose difference it is of. Any axes before those are separate runs.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from replay.arrays import Counts, Floats
from replay.engine.environment import Environment
from replay.engine.loop import Trace
from replay.levels import LEVEL, Z_95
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
#: True values that differ by less than this share of their size differ only by rounding.
ROUNDING = 1e-12


@cache
def _pairs(rankings: int) -> tuple[Counts, Counts]:
    return np.tril_indices(rankings, -1)


def _differences(values: Floats, slack: float = 0.0) -> tuple[Floats, Floats]:
    """By pair of rankings: their difference, and how much of it could be rounding."""
    one, other = (values[..., side] for side in _pairs(values.shape[-1]))
    return one - other, slack * (abs(one) + abs(other))


def of_pairs(variances: Floats) -> Floats:
    """The variances by pair of rankings, each pair once."""
    one, other = _pairs(variances.shape[-1])
    return variances[..., one, other]


def preferences(values: Floats, slack: float) -> Counts:
    """By pair of rankings, the sign of their difference."""
    difference, rounding = _differences(values, slack)
    return np.where(abs(difference) <= rounding, 0, np.where(difference > 0, 1, -1))


def binary_error(estimates: Floats, truth: Floats, slack: float = 0.0) -> Floats:
    """E_bin: the share of pairs whose estimated preference is not the true one.

    A method's estimates count exactly as a user would read them, so by default without slack.
    """
    return (preferences(estimates, slack) != preferences(truth, ROUNDING)).mean(axis=-1)


def score_truth(truth: Floats, pool_truth: Floats) -> tuple[Floats, Counts]:
    """The noise floor, and the number of pairs that truly tie."""
    ties = (preferences(truth, ROUNDING) == 0).sum(axis=-1)
    return binary_error(pool_truth, truth, ROUNDING), ties


def coverage(estimates: Floats, variances: Floats, truth: Floats) -> Floats:
    """The share of 95% CIs that hold the true difference; NaN without intervals."""
    (true, rounding), errors = _differences(truth, ROUNDING), np.sqrt(of_pairs(variances))
    holds = abs(_differences(estimates)[0] - true) <= Z_95 * errors + rounding
    return np.where(np.isnan(errors), np.nan, holds).mean(axis=-1)


def _relative_variance(variances: Floats, truth: Floats) -> Floats:
    """The mean variance that a method gives its differences, over the squared mean true value."""
    ratio = of_pairs(variances).mean(axis=-1) / truth.mean(axis=-1) ** 2
    return np.where(np.isfinite(ratio), ratio, np.nan)


def _decisions(trace: Trace, checkpoints: Counts, truth: Floats) -> tuple[Floats, Floats]:
    """By checkpoint, the shares of pairs that are decided, and that are decided wrongly.

    A pair is decided at the first checkpoint at which its any-time interval excludes 0.
    """
    errors = np.sqrt(of_pairs(trace.variances))
    reach = np.array([anytime_reach(n, checkpoints[-1], LEVEL) for n in checkpoints.tolist()])
    excludes_zero = abs(_differences(trace.estimates)[0]) > reach[:, None] * errors
    calls = excludes_zero * preferences(trace.estimates, ROUNDING)
    verdict = np.take_along_axis(calls, (calls != 0).argmax(axis=-2, keepdims=True), axis=-2)
    is_decided = np.logical_or.accumulate(calls != 0, axis=-2)
    decided = np.where(np.isnan(errors[..., -1:, :]), np.nan, is_decided)
    wrongly = decided * (verdict != preferences(truth, ROUNDING))
    return decided.mean(axis=-1), wrongly.mean(axis=-1)


def _regret(served: Floats, values: Floats) -> Floats:
    """The share of the best input ranking's value that was not served; 0 if that has no value."""
    best = values.max(axis=-1)
    return np.where(best != 0, (best - served) / abs(best), 0 * served)


def score_runs(trace: Trace, checkpoints: Counts, environments: Sequence[Environment]) -> Floats:
    """By environment, method and checkpoint, a row of `SCORES`.

    The environments have one comparison. `trace` is stacked by environment and by method.
    """

    def known(name: str) -> Floats:
        return np.array([getattr(one, name) for one in environments])[:, None, None]

    truth, pool_truth = known("truth"), known("pool_truth")
    inputs = environments[0].comparison.inputs
    by_item = known("item_mean"), known("item_variance"), trace.impressions, trace.clicks
    terms = phi(known("click_probability"), *(one[..., inputs] for one in by_item))  # type: ignore[arg-type]
    served = trace.earned / checkpoints
    with np.errstate(all="ignore"):  # A method may have no intervals, or infinite ones.
        decided, decided_wrongly = _decisions(trace, checkpoints, truth)
        scores = {
            "error": binary_error(trace.estimates, truth),
            "variance": np.sum(terms, axis=(-2, -1)),
            "coverage": coverage(trace.estimates, trace.variances, pool_truth),
            "decided": decided,
            "decided_wrongly": decided_wrongly,
            "relative_variance": _relative_variance(trace.variances, truth),
            "served": served,
            "regret": _regret(served, pool_truth),
        }
    return np.stack([scores[name] for name in SCORES], axis=-1)
