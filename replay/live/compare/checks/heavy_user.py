"""`heavy_user`: whether a few users dominate the result."""

import shlex
from dataclasses import replace

from replay.errors import ReplayError
from replay.live.compare import totals
from replay.live.compare.checks.base import Check
from replay.live.compare.estimators.ab import ABEstimator
from replay.live.compare.evidence import Evidence, Failure, Finding, lift_rows
from replay.live.compare.metrics.base import Ratio, UserMetric
from replay.live.compare.metrics.orders import order_value
from replay.notices import counted
from replay.results.readout import PER_USER
from replay.results.wording import with_interval
from replay.system.files import portable

#: Users are heavy if each holds this share of the variance, and together they hold half.
HEAVY_SHARE = 0.05
#: So is a user with this share of a ranker's impressions, where it has `MANY_USERS` or more.
HEAVY_TRAFFIC, MANY_USERS = 0.1, 100
#: The values of --cap that are tried, until one leaves some of the metric.
USUAL_CAPS = (0.99, 0.999, 0.9999)


def _heavy_users(evidence: Evidence) -> tuple[int, float]:
    """Their number, and their share of the variance of plain A/B."""
    scope, compared = evidence.scope, evidence.test.compared
    size = "1" if evidence.per == PER_USER else "impressions"
    if isinstance(scope.first, Ratio):
        size = totals.total_column(scope, scope.first.denominator.name)
    total = totals.total_column(scope)
    found = scope.db.rows(
        f"""WITH arms AS (
            SELECT arm, count(*) AS users, sum(impressions) AS traffic,
                greatest(sum({size}), 1) AS size, sum({total}) / greatest(sum({size}), 1) AS mean
            FROM {compared} GROUP BY arm),
        parts AS (
            SELECT unit, (({total} - mean * {size}) / size) ** 2 AS part,
                users >= {MANY_USERS} AND impressions > {HEAVY_TRAFFIC} * traffic AS is_busy
            FROM {compared} JOIN arms USING (arm))
        SELECT unit, round(part / (SELECT sum(part) + 1e-300 FROM parts), 9) AS share, is_busy
        FROM parts WHERE share > {HEAVY_SHARE} OR is_busy ORDER BY share DESC, unit"""
    )
    if sum(share for _, share, _ in found) <= 0.5:
        found = [(unit, share, is_busy) for unit, share, is_busy in found if is_busy]
    return len({unit for unit, *_ in found}), sum(share for _, share, _ in found)


def _listing(evidence: Evidence, count: int) -> str:
    """The command that lists them. Results are passed around, so they never hold a user's id."""
    store, metric = evidence.scope.store, evidence.scope.first.parts[0]
    if isinstance(metric, UserMetric):
        sql = f"SELECT user, sum({order_value(store)}) AS total FROM orders GROUP BY 1 ORDER BY 2"
    else:
        name = metric.name if metric.name in store.metrics else "clicked"
        sql = (
            f"SELECT user, count(*) AS impressions, sum(list_sum(impressions.{name})) AS total "
            "FROM impressions GROUP BY 1 "
            "ORDER BY greatest(count(*) / sum(count(*)) OVER (), total / sum(total) OVER ())"
        )
    sql += f" DESC LIMIT {max(count, 10)}"
    return shlex.join(["replay", "sql", portable(store.path), sql])


def _under_cap(evidence: Evidence) -> tuple[str, int | None]:
    """Plain A/B under a usual --cap, in words, and its winner."""
    log, metric, per = evidence.log, evidence.question.metric, evidence.per
    for cap in USUAL_CAPS:
        scope = replace(evidence.scope, question=replace(evidence.question, cap=cap, since=None))
        try:
            capped = totals.compared_of(scope, evidence.test.by_user, log.names)
        except ReplayError:
            continue
        cells, _ = totals.load_cells(scope, capped, len(log.names))
        measured = ABEstimator().measure(replace(log, cells=cells), metric)[per]
        confidence = replace(evidence.confidence, cells=cells)
        rows = lift_rows(
            measured, confidence, log.names, log.control, (metric, per, ABEstimator.name)
        )
        best = sorted(rows, key=lambda row: -row.difference)[:2]
        lifts = "; ".join(f"{row.ranker} {with_interval(row)}" for row in best)
        return f"With --cap {cap} the lift is: {lifts}.", evidence.winner_by(measured, confidence)
    return "Leave them out with --where.", None


class HeavyUser(Check):
    """It withholds a winner that would not win without their weight."""

    name = "heavy_user"
    failure = Failure.WARNS
    doubt = "a few users weigh heavily"

    def test(self, evidence: Evidence) -> Finding | None:
        if evidence.lacks or not evidence.scope.has_users:
            return None
        heavy, share = _heavy_users(evidence)
        if not heavy:
            return self.passed("No small group of users dominates the result.")
        result, capped_winner = _under_cap(evidence)
        hold = counted(heavy, "heavy user holds", "heavy users hold")
        return self.failed(
            f"{hold} {share:.0%} of the variance. {result} To see who: {_listing(evidence, heavy)}",
            None if evidence.winner in (None, capped_winner) else Failure.WITHHOLDS,
        )
