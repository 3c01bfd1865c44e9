"""How much traffic a test needs to find a lift."""

import math

from scipy.special import ndtri

from replay.levels import POWER, Z_95
from replay.live.compare.ab_log import ABLog
from replay.results.readout import Needed
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence
from replay.stats.intervals import LEAST_IMPRESSIONS


def impressions_to_find(amount: float, error: float, size: float, reach: float = Z_95) -> int:
    """`error` is the standard error at `size` impressions. The variance is taken to fall as
    1 / impressions, which holds if more days bring new users."""
    return math.ceil(((reach + ndtri(POWER)) * error / amount) ** 2 * size)


def needed(
    log: ABLog, measured: Measured, confidence: Confidence, lift: float, daily: float | None
) -> Needed:
    to_find = lift * abs(measured.values[log.control])
    error = max(measured.difference(ranker, log.control)[1] for ranker in log.challengers)
    if to_find == 0 or error == 0:
        return Needed(None, None)
    size = log.cells.impressions.sum()
    impressions = impressions_to_find(to_find, error, size, float(ndtri(1 - confidence.level / 2)))
    # How far an any-time interval reaches depends on the test's size, but so little that a few
    # rounds settle both.
    for _ in range(5 if confidence.anytime else 0):
        growth = max(
            impressions / size, LEAST_IMPRESSIONS / log.cells.by_arm(log.cells.users).min()
        )
        reach = max(confidence.reach(ranker, log.control, growth) for ranker in log.challengers)
        impressions = impressions_to_find(to_find, error, size, reach)
    return Needed(impressions, impressions / daily if daily else None)
