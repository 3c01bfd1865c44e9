"""The first metric day by day, and the traffic of a day."""

from typing import Any

import numpy as np

from replay.live.compare.loading import ABTest
from replay.live.compare.metrics.base import Ratio, UserMetric
from replay.live.compare.metrics.clicks import ImportedValue
from replay.live.compare.metrics.orders import order_value
from replay.live.compare.totals import arm_of, orders_in_test
from replay.results.readout import PER_IMPRESSION, Day
from replay.stats.confidence import Confidence
from replay.stats.timeline import Course, Timeline
from replay.store.manifest import LATER_PAGE
from replay.system.database import exact_sum

#: Users are pooled at random into this many units, and the page shows the last days.
POOLS, MOST_DAYS = 200, 120
DAY = 86_400_000_000
#: The two ways to count days: since 1970, and since the user's first impression.
CALENDAR, TENURE = "calendar", "tenure"
_CLOCKS = f"""moment // {DAY} AS {CALENDAR},
    greatest(moment - coalesce(first_time, moment), 0) // {DAY} AS {TENURE}"""


def days_spanned(test: ABTest) -> float | None:
    """From the first impression to the last, if the log has times."""
    span = test.scope.db.value(f"SELECT max(last_time) - min(first_time) FROM {test.compared}")
    # Times that are dates alone leave out the length of the last day.
    return None if span is None else span / DAY + (span % DAY == 0)


def daily_impressions(test: ABTest) -> float | None:
    """As given or else as logged, if the log spans an hour."""
    if test.scope.question.daily_impressions:
        return test.scope.question.daily_impressions
    days = days_spanned(test)
    return float(test.log.cells.impressions.sum()) / days if days and days >= 1 / 24 else None


def _rows(test: ABTest) -> str:
    """SQL for the impressions and orders, with both clocks and part0, part1… under any --cap.

    `acted_on` is what a ranker can change. Of a user's orders, that is what clicks led to. Such an
    order counts on the day of its click, so a slow buyer does not look like a late gain.
    """
    scope, names = test.scope, [metric.name for metric in test.scope.metrics]
    parts = {f"part{n}": part for n, part in enumerate(scope.first.parts)}
    of_users = {column: part for column, part in parts.items() if isinstance(part, UserMetric)}
    of_impressions = {column: parts[column] for column in parts if column not in of_users}
    is_of_users = isinstance(scope.first, UserMetric)
    acted_on = ImportedValue(order_value(scope.store)) if is_of_users else parts["part0"]
    amounts = "".join(f", {scope.total(part)} AS {c}" for c, part in of_impressions.items())
    rows = f"""SELECT i.* EXCLUDE (moment), {_CLOCKS} FROM (
            SELECT __unit AS unit, {arm_of(test.log.names)} AS arm, __phase AS phase,
                epoch_us(time) AS moment, (NOT {LATER_PAGE})::INT AS impressions,
                {"0" if isinstance(acted_on, UserMetric) else scope.total(acted_on)} AS acted_on
                {amounts}
            FROM {scope.test}) AS i
        LEFT JOIN {test.compared} AS c
            ON {scope.has_users} AND (i.unit, i.arm, i.phase) = (c.unit, c.arm, c.phase)"""
    if of_users:
        amounts = ", ".join(f"{part.of_orders(scope.store)} AS {c}" for c, part in of_users.items())
        rows += f""" UNION ALL BY NAME
            SELECT unit, arm, phase, {_CLOCKS}, {amounts}
            FROM (SELECT *, coalesce(epoch_us(click_time), placed::BIGINT) AS moment
                FROM ({orders_in_test(scope, test.by_user)}))
            JOIN (SELECT unit, ranker, phase, arm, first_time FROM {test.compared})
                USING (unit, ranker, phase)
            GROUP BY 1, 2, 3, 4, 5"""
    if scope.question.cap is None or not scope.has_users:
        return rows
    capped = ", ".join(f"{c} * kept{names.index(part.name)} AS {c}" for c, part in parts.items())
    return f"""SELECT r.* REPLACE ({capped})
        FROM ({rows}) AS r JOIN {test.compared} USING (unit, arm, phase)"""


class Timelines:
    """The first metric's sums by both clocks, from one pass over the log."""

    def __init__(self, test: ABTest) -> None:
        self.test, scope = test, test.scope
        columns = ["acted_on", *(f"part{n}" for n in range(len(scope.first.parts)))]
        sums = ", ".join(f"{exact_sum(column)} AS {column}" for column in columns)
        self.found = scope.db.arrays(
            f"""SELECT {CALENDAR} IS NULL AS by_tenure, coalesce({CALENDAR}, {TENURE}) AS day,
                phase::BIGINT AS phase, pool, arm,
                coalesce(sum(impressions), 0)::DOUBLE AS impressions, {sums}
            FROM (SELECT *, (unit % {POOLS})::BIGINT AS pool FROM ({_rows(test)})
                WHERE arm NOT NULL AND {CALENDAR} NOT NULL)
            GROUP BY phase, pool, arm, GROUPING SETS (({CALENDAR}), ({TENURE}))"""
        )
        self.users = np.zeros((len(scope.phases.plans), POOLS, len(test.log.names)))
        sql = f"SELECT phase, unit % {POOLS}, arm, count(*) FROM {test.compared} GROUP BY ALL"
        for phase, pool, arm, users in scope.db.rows(sql):
            self.users[phase, pool, arm] = users

    def timeline(self, clock: str, per: str, only_credited: bool = False) -> Timeline:
        """Of the steps that have impressions. Of a user's orders, it may have `only_credited`."""
        found = {
            name: x[self.found["by_tenure"] == (clock == TENURE)] for name, x in self.found.items()
        }
        steps, step = np.unique([found["day"], found["phase"]], axis=1, return_inverse=True)

        def by_step(column: str) -> Any:
            table = np.zeros((steps.shape[1], *self.users.shape[1:]))
            table[step.ravel(), found["pool"], found["arm"]] = found[column]
            return table

        first, totals, impressions = self.test.scope.first, by_step("part0"), by_step("impressions")
        if isinstance(first, Ratio):
            sizes = by_step("part1")
        else:
            sizes = impressions if per == PER_IMPRESSION else self.users[steps[1]]
        acted_on = by_step("acted_on") if isinstance(first, UserMetric) else totals
        usual = np.abs(acted_on).sum(axis=(1, 2)) / np.maximum(sizes.sum(axis=(1, 2)), 1e-9)
        kept = impressions.any(axis=(1, 2))
        totals = acted_on if only_credited else totals
        return Timeline(steps[0][kept], totals[kept], sizes[kept], usual[kept])


def lifts_by_day(timelines: Timelines) -> list[Day]:
    log, found, days = timelines.test.log, timelines.found, []
    timeline = timelines.timeline(CALENDAR, timelines.test.scope.first.pers[0])
    courses = [Course(timeline, ranker, log.control) for ranker in log.challengers]
    for day in np.unique(timeline.when)[-MOST_DAYS:]:
        rows = ~found["by_tenure"] & (found["day"] == day) & (found["impressions"] > 0)
        pools = np.bincount(found["arm"][rows], None, len(log.names))
        shown = np.bincount(found["arm"][rows], found["impressions"][rows], len(log.names))
        for course in courses:
            ranker = course.ranker
            if pools[[ranker, log.control]].min() >= 2:
                measured = course.over(timeline.when == day)
                lift = Confidence(log.cells, 2).relative(measured, ranker, log.control)
                date = str(np.datetime64(int(day), "D"))
                days.append(Day(date, log.names[ranker], int(shown[ranker]), *lift))
    return days
