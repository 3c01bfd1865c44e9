"""`overlap`: no credit for what the rankers' lists have in common.

A click's value is shared among the rankers that have the same item at that position, below the
same set of items.
"""

from replay.arrays import Floats
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import Clicks
from replay.live.compare.estimators.base import Credit, sum_over_clicks
from replay.live.compare.estimators.sharing import Sharing, Valuation


class OverlapEstimator(Sharing):
    name = "overlap"
    assumption = "what happens at a position depends on nothing below it, nor on the order above"
    refuted_by = "where the lists agree, clicks still differ between the rankers"

    def correction(self, log: ABLog, value: Valuation) -> Credit:
        def moved(clicks: Clicks) -> Floats:
            reach = clicks.agrees.astype(float)
            return value(clicks)[:, None] * clicks.reweighting(reach, log.cells.share)

        return Credit(sum_over_clicks(log, moved))
