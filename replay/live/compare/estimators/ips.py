"""`ips`: inverse propensity scoring (Oosterhuis and de Rijke, doi:10.1145/3409256.3409820).

A click's value is shared among the rankers by the chance that its item is examined in their lists.
"""

from replay.arrays import Floats
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import Clicks
from replay.live.compare.estimators.base import Credit, sum_over_clicks
from replay.live.compare.estimators.sharing import Sharing, Valuation
from replay.live.compare.examination import examination_of


class IpsEstimator(Sharing):
    name = "ips"
    assumption = "the chance that an item is examined depends on its position alone"
    refuted_by = "an item's clicks depend on the other items here, which it does not allow for"

    def correction(self, log: ABLog, value: Valuation) -> Credit:
        examination = examination_of(log)
        slope = sum(examination.slope(clicks, value(clicks)) for clicks in log.clicks)

        def moved(clicks: Clicks) -> Floats:
            return value(clicks)[:, None] * examination.reweighting(clicks)

        influence = sum_over_clicks(log, lambda clicks: examination.influence(clicks, slope))
        return Credit(sum_over_clicks(log, moved), influence)
