"""`order_delay`: whether a ranker only seems to sell less, since its buyers order later."""

import datetime
import math

import numpy as np
from scipy.special import ndtri

from replay.live.compare.checks.base import Check
from replay.live.compare.ending import latest_time, order_window
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.metrics.base import UserMetric
from replay.live.compare.metrics.orders import order_value
from replay.live.compare.totals import arm_of
from replay.stats.cells import Measured
from replay.stats.delays import completion
from replay.system.database import Relation, name

#: The chance that buyers who are equally slow are found to differ.
DELAY_LEVEL = 0.005
LEAST_BUYERS = 10
#: What is still to come is estimated roughly, so the answer must bear this many times as much.
MARGIN = 2
#: If an order took over this share of the log's span, slower ones may not have shown yet.
SEEN_TO_THE_END = 0.8


def _delays(evidence: Evidence, end: datetime.datetime) -> Relation:
    """A row for each credited line. Its `delay` and its click's `age` are in hours."""
    scope = evidence.scope
    return scope.db.table(
        f"""SELECT i.__unit AS unit, {arm_of(evidence.log.names)} AS arm,
            o.click_time::DATE AS day, o.{name(order_value(scope.store))} AS amount,
            greatest(epoch(o.time - o.click_time), 0) / 3600 AS delay,
            greatest(epoch(TIMESTAMP '{end}' - o.click_time) / 3600, delay) AS age
        FROM orders AS o JOIN {scope.test} AS i USING (impression)
        WHERE {arm_of(evidence.log.names)} NOT NULL
            AND o.time NOT NULL AND o.click_time NOT NULL"""
    )


def _differ(evidence: Evidence, delays: Relation) -> bool:
    """Among clicks of one day, which have all had as long to bring an order."""
    log = evidence.log
    found = evidence.scope.db.rows(
        f"""SELECT arm, avg(later), var_samp(later) / count(*) FROM (
            SELECT arm, avg(later) AS later FROM (
                SELECT *, ln(1 + delay) - avg(ln(1 + delay)) OVER (PARTITION BY day) AS later
                FROM {delays})
            GROUP BY arm, unit)
        GROUP BY arm HAVING count(*) >= {LEAST_BUYERS}"""
    )
    arms = {arm: (mean, variance) for arm, mean, variance in found}
    if log.control not in arms:
        return False
    usual, its_variance = arms[log.control]
    reach = ndtri(1 - DELAY_LEVEL / 2 / len(log.challengers))
    return any(
        abs(mean - usual) > reach * math.sqrt(variance + its_variance) + 1e-9
        for mean, variance in arms.values()
    )


def _could_change_the_answer(evidence: Evidence, delays: Relation) -> bool:
    growth = np.ones(len(evidence.log.names))
    for arm in range(len(growth)):
        found = evidence.scope.db.arrays(
            f"""SELECT floor(delay)::BIGINT AS delays, floor(age)::BIGINT AS ages,
                sum(abs(amount)) AS amounts, count(*)::DOUBLE AS orders
            FROM {delays} WHERE arm = {arm} GROUP BY ALL ORDER BY ALL"""
        )
        if len(found["ages"]):
            growth[arm] = completion(**found)
    _, measured = evidence.sure(evidence.question.metric)
    later = (
        Measured(measured.values * factors, measured.errors * factors)
        for factors in (growth, 1 + MARGIN * (growth - 1))
    )
    return any(evidence.winner_by(one) != evidence.winner for one in later)


class OrderDelay(Check):
    name = "order_delay"
    failure = Failure.INVALIDATES
    doubt = "the rankers' buyers differ in how soon they order, and orders are still to come"

    def test(self, evidence: Evidence) -> Finding | None:
        scope, store = evidence.scope, evidence.scope.store
        of_orders = any(
            isinstance(m, UserMetric) or m.name in scope.credited for m in scope.first.parts
        )
        if evidence.lacks or not (of_orders and store.orders and store.has_time):
            return None
        end = latest_time(scope.db, store)
        if scope.ending:
            end = min(end, scope.ending.closes)
        delays = _delays(evidence, end)
        if not _differ(evidence, delays):
            return self.passed("The rankers' buyers order about as soon after their clicks.")

        window = order_window(store).total_seconds() / 3600
        slowest, oldest, youngest = scope.db.row(
            f"SELECT max(delay), max(age), min(age) FROM {delays}"
        )
        wait = window if slowest > SEEN_TO_THE_END * min(oldest, window) else slowest
        if youngest >= wait or (wait < oldest and not _could_change_the_answer(evidence, delays)):
            return self.passed(
                "The rankers' buyers differ in how soon they order, but too few orders are still "
                "to come for that to change the answer."
            )
        medians = scope.db.rows(
            f"SELECT arm, median(delay) FROM {delays} GROUP BY arm ORDER BY arm"
        )
        typical = ", ".join(f"{evidence.log.names[arm]} {hours:.3g}" for arm, hours in medians)
        cause = f"The median hours from a click to its order are: {typical}."
        waited = datetime.timedelta(hours=wait)
        if wait < oldest:
            return self.failed(
                f"{cause} Read out the clicks whose orders have had time to come, with --until "
                f"{end - waited:%Y-%m-%dT%H:%M}"
            )
        return self.failed(
            f"{cause} No click has had the whole --order-window yet. Append the orders up to "
            f"{end + waited:%Y-%m-%d}, and then add --until {end:%Y-%m-%dT%H:%M}"
        )
