"""How much traffic a test needs to find a lift."""

import math

from scipy.special import ndtri

from replay.levels import POWER, Z_95
from replay.readout.ab_log import ABLog
from replay.results.readout import Needed
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence


def impressions_to_find(amount: float, error: float, size: float, reach: float = Z_95) -> int:
    """`error` is the standard error at `size` impressions. The variance is taken to fall as
    1 / impressions, which holds if more days bring new users."""
    return math.ceil(((reach + ndtri(POWER)) * error / amount) ** 2 * size)


def needed(
    log: ABLog, measured: Measured, confidence: Confidence, lift: float, daily: float | None
) -> Needed:
    to_find = lift * abs(measured.values[log.control])
    reach = float(ndtri(1 - confidence.level / 2))
    if confidence.anytime:
        reach = max(confidence.reach(ranker, log.control) for ranker in log.challengers)
    error = max(measured.difference(ranker, log.control)[1] for ranker in log.challengers)
    if to_find == 0 or error == 0 or math.isinf(reach):
        return Needed(None, None)
    impressions = impressions_to_find(to_find, error, log.cells.impressions.sum(), reach)
    return Needed(impressions, impressions / daily if daily else None)
