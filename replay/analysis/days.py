"""The lift day by day, and the traffic of a day."""

from dataclasses import dataclass

import numpy as np

from replay.analysis.ab_log import ABLog
from replay.analysis.cells import Cells
from replay.analysis.lifts import Confidence
from replay.analysis.question import Question
from replay.analysis.totals import exact_sum, total_of
from replay.store.manifest import LATER_PAGE, Store
from replay.system.database import Connection, literals, one_row

#: Each day's users are pooled at random into this many units, and the last days are kept.
POOLS, MOST_DAYS = 200, 120
DAY = 86_400e6


@dataclass(frozen=True)
class Day:
    """Plain A/B per impression, from that day's impressions alone, without any --cap."""

    day: str
    ranker: str
    impressions: int
    lift: float | None
    lift_low: float | None
    lift_high: float | None


def daily_impressions(connection: Connection, question: Question) -> float | None:
    """As given or else as logged, if the log spans an hour."""
    if question.daily_impressions:
        return question.daily_impressions
    sql = "SELECT sum(impressions), max(last_time) - min(first_time) FROM compared"
    impressions, span = one_row(connection, sql)
    if not span or span < DAY / 24:
        return None
    # Times that are dates alone leave out the length of the last day.
    return impressions / (span / DAY + (span % DAY == 0))


def lifts_by_day(connection: Connection, store: Store, question: Question, log: ABLog) -> list[Day]:
    if not store.has_time:
        return []
    found = connection.sql(
        f"""SELECT time::DATE AS day, (__unit % {POOLS})::BIGINT AS unit,
            list_position({literals(log.names)}, ranker) - 1 AS arm,
            count(*) FILTER (NOT {LATER_PAGE})::DOUBLE AS impressions,
            {exact_sum(total_of(store, question.metric, question.depth))} AS total
        FROM test WHERE time IS NOT NULL AND list_contains({literals(log.names)}, ranker)
        GROUP BY 1, 2, 3 ORDER BY 1, 2, 3"""
    ).fetchnumpy()
    dates, days = np.asarray(found.pop("day"), "datetime64[D]"), []
    for date in np.unique(dates)[-MOST_DAYS:]:
        unit, arm, impressions, total = (np.asarray(x)[dates == date] for x in found.values())
        cells = Cells(len(log.names), unit, arm.astype(int), impressions, impressions, {})
        measured, pools = cells.arm_means(total, impressions), np.bincount(arm, None, cells.arms)
        for ranker in log.challengers:
            if pools[[ranker, log.control]].min() >= 2:
                lift = Confidence(cells, 2).relative(measured, ranker, log.control)
                shown = int(cells.by_arm(impressions)[ranker])
                days.append(Day(str(date), log.names[ranker], shown, *lift))
    return days
