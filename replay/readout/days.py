"""The lift day by day, and the traffic of a day."""

import numpy as np

from replay.readout.loading import ABTest
from replay.readout.metrics.base import Ratio, UserMetric
from replay.readout.totals import arm_of
from replay.results.readout import Day
from replay.stats.cells import Cells
from replay.stats.confidence import Confidence
from replay.store.manifest import LATER_PAGE
from replay.system.exact import exact_sum

#: Each day's users are pooled at random into this many units, and the last days are kept.
POOLS, MOST_DAYS = 200, 120
DAY = 86_400e6


def daily_impressions(test: ABTest) -> float | None:
    """As given or else as logged, if the log spans an hour."""
    if test.scope.question.daily_impressions:
        return test.scope.question.daily_impressions
    sql = f"SELECT sum(impressions), max(last_time) - min(first_time) FROM {test.compared}"
    impressions, span = test.scope.row(sql)
    if not span or span < DAY / 24:
        return None
    # Times that are dates alone leave out the length of the last day.
    return impressions / (span / DAY + (span % DAY == 0))


def lifts_by_day(test: ABTest) -> list[Day]:
    scope, log = test.scope, test.log
    if not scope.store.has_time or isinstance(scope.first, Ratio | UserMetric):
        return []
    found = scope.arrays(
        f"""SELECT time::DATE AS day, (__unit % {POOLS})::BIGINT AS unit,
            {arm_of(log.names)} AS arm, count(*) FILTER (NOT {LATER_PAGE})::DOUBLE AS impressions,
            {exact_sum(scope.total(scope.first))} AS total
        FROM {scope.test} WHERE time IS NOT NULL AND {arm_of(log.names)} NOT NULL
        GROUP BY 1, 2, 3 ORDER BY 1, 2, 3"""
    )
    dates, days = np.asarray(found.pop("day"), "datetime64[D]"), []
    for date in np.unique(dates)[-MOST_DAYS:]:
        unit, arm, impressions, total = (x[dates == date] for x in found.values())
        cells = Cells(len(log.names), unit, arm.astype(int), impressions, impressions, {})
        measured, pools = cells.arm_means(total, impressions), np.bincount(arm, None, cells.arms)
        for ranker in log.challengers:
            if pools[[ranker, log.control]].min() >= 2:
                lift = Confidence(cells, 2).relative(measured, ranker, log.control)
                shown = int(cells.by_arm(impressions)[ranker])
                days.append(Day(str(date), log.names[ranker], shown, *lift))
    return days
