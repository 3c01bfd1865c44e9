"""What may make a result mislead."""

import math
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtrit

from replay.engine.run_settings import RunSettings
from replay.notices import counted
from replay.results.spill import Spill
from replay.results.study import ByPosition, FitQuality

#: The chance that a right forecast is said to disagree with the replay.
FALSE_ALARM = 0.01
OFF_LEVEL = (
    "The fitted users miss the held-out click rate or mean value, as the report shows. A few "
    "extreme values can do that: cap them with import --sql. Until then, doubt the forecast."
)
INSEPARABLE = (
    "Position and item cannot be told apart: items hardly ever change places in this log. The "
    "forecast for any other order then rests on assumptions. Shuffle a share of the traffic."
)


def _misses(by_position: ByPosition) -> bool:
    """By over a tenth, and by far more than the chance in both halves of the log."""
    fitted, logged = sum(by_position.fitted), sum(by_position.logged)
    return abs(fitted - logged) > max(0.1 * abs(logged), 6 * math.hypot(*by_position.logged_se))


def fit_warnings(fit: FitQuality) -> list[str]:
    warnings: list[str] = []
    if not fit.separable:
        warnings.append(INSEPARABLE)
    if fit.unlogged_items:
        warnings.append(
            f"The log never shows {counted(fit.unlogged_items, 'item')} of the input rankings "
            "for their query. Such items are drawn like other items. Check that ids are written "
            "alike."
        )
    if _misses(fit.click_rate) or _misses(fit.mean_value):
        warnings.append(OFF_LEVEL)
    if fit.perplexity >= fit.baseline_perplexity:
        warnings.append(
            "The fitted users predict held-out clicks no better than the position alone does, so "
            "the log says little of its items."
        )
    return warnings


def _finals(curves: Spill, settings: RunSettings, queries: int) -> tuple[Any, Any]:
    """By method: the mean final error of the first queries, and its variance in one repeat."""
    final = curves.first_queries(queries).filter(checkpoint=settings.impressions)
    error = pl.col("error")
    of_worlds = final.group_by(
        "method", "query", pl.col("repeat") // settings.runs_of_a_split, maintain_order=True
    ).agg(error.mean())
    cells = of_worlds.group_by("method", "query", maintain_order=True).agg(
        mean=error.mean(), variance=error.var() * settings.runs_of_a_split
    )
    means, variances = (
        cells[name].to_numpy().reshape(-1, len(settings.methods)) for name in ("mean", "variance")
    )
    return means.mean(axis=0), variances.sum(axis=0) / len(means) ** 2


def disagreement(
    replayed: Spill, settings: RunSettings, rehearsed: Spill, rehearsal: RunSettings, queries: int
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Each method's `expected_error` with its standard error, and a warning if that is missed.

    `replayed` and `rehearsed` are tables of curves, of which the first `queries` count.
    Each repeat of the rehearsal replays a new log, so its variance is that of a log and of a run.
    """
    seen, of_run = _finals(replayed, settings, queries)
    (expected, of_both), logs = _finals(rehearsed, rehearsal, queries), rehearsal.repeats
    variance = np.maximum(of_both - of_run, 0) + of_run / settings.repeats + of_both / logs
    bar = stdtrit(queries * (logs - 1), 1 - FALSE_ALARM / 2 / len(seen))
    apart = [
        f"{method} has {one:.3f} where they expect {other:.3f}"
        for method, one, other, v in zip(settings.names, seen, expected, variance, strict=True)
        if abs(one - other) > bar * max(v**0.5, 0.005)
    ]
    fields = {
        method: (float(mean), float((v / logs) ** 0.5))
        for method, mean, v in zip(settings.names, expected, of_both, strict=True)
    }
    warning = (
        "The replay and the forecast disagree by more than chance, so the fitted users miss "
        f"something. In binary error, {'; '.join(apart)}. Try the method on a share of live "
        "traffic before you rely on it."
    )
    return fields, [warning] if apart else []
