"""How far an interval reaches, for one look and for any number of looks."""

import math

#: Before this, a variance is too unsure for an interval that is to hold at all times.
LEAST_IMPRESSIONS = 100


def anytime_reach(impressions: float, planned: float, level: float) -> float:
    """How many standard errors an interval reaches, to hold at all times but with chance `level`.

    This is the normal-mixture confidence sequence, tuned to be narrowest at `planned` impressions.
    """
    if impressions < LEAST_IMPRESSIONS:
        return math.inf
    surprise = -2 * math.log(level)
    u = impressions / planned * (surprise + math.log(1 + surprise))
    return math.sqrt((1 + 1 / u) * (math.log(1 + u) + surprise))
