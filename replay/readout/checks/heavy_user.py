"""`heavy_user`: whether a few users dominate the result."""

from dataclasses import replace

from replay.errors import ReplayError
from replay.notices import listed
from replay.readout import totals
from replay.readout.checks.base import Check
from replay.readout.estimators.ab import AB
from replay.readout.evidence import Evidence, Failure, Finding
from replay.readout.lifts import lift_rows
from replay.readout.metrics.base import Ratio
from replay.results.readout import PER_USER
from replay.results.wording import with_interval

#: Users are heavy if each holds this share of the variance, and together they hold half.
HEAVY_SHARE = 0.05
#: So is a user with this share of a ranker's impressions, where it has `MANY_USERS` or more.
HEAVY_TRAFFIC, MANY_USERS = 0.1, 100
#: The values of --cap that are tried, until one leaves some of the metric.
USUAL_CAPS = (0.99, 0.999, 0.9999)


def _heavy_users(evidence: Evidence) -> tuple[list[str], float]:
    """Their ids, and their share of the variance of plain A/B."""
    scope, compared = evidence.scope, evidence.test.compared
    size = "1" if evidence.per == PER_USER else "impressions"
    if isinstance(scope.first, Ratio):
        size = f"total{[one.name for one in scope.metrics].index(scope.first.denominator.name)}"
    found = scope.rows(
        f"""WITH arms AS (
            SELECT arm, count(*) AS users, sum(impressions) AS traffic,
                greatest(sum({size}), 1) AS size, sum(total0) / greatest(sum({size}), 1) AS mean
            FROM {compared} GROUP BY arm),
        parts AS (
            SELECT unit, ((total0 - mean * {size}) / size) ** 2 AS part,
                users >= {MANY_USERS} AND impressions > {HEAVY_TRAFFIC} * traffic AS is_busy
            FROM {compared} JOIN arms USING (arm))
        SELECT unit, round(part / (SELECT sum(part) + 1e-300 FROM parts), 9) AS share, is_busy
        FROM parts WHERE share > {HEAVY_SHARE} OR is_busy ORDER BY share DESC, unit"""
    )
    if sum(share for _, share, _ in found) <= 0.5:
        found = [(unit, share, is_busy) for unit, share, is_busy in found if is_busy]
    if not found:
        return [], 0.0
    units = dict.fromkeys(unit for unit, *_ in found)
    named = scope.rows(
        f"""SELECT __unit, min(coalesce("user", impression)) FROM {scope.test}
        WHERE __unit IN ({", ".join(f"{unit}::UBIGINT" for unit in units)}) GROUP BY 1"""
    )
    ids = dict(named)
    return [ids[unit] for unit in units], sum(share for _, share, _ in found)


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
        measured = AB().measure(replace(log, cells=cells), metric)[per]
        confidence = replace(evidence.confidence, cells=cells)
        rows = lift_rows(
            measured, confidence, log.names, log.control, metric=metric, per=per, estimator=AB.name
        )
        best = sorted(rows, key=lambda row: -row.difference)[:2]
        lifts = "; ".join(f"{row.ranker} {with_interval(row)}" for row in best)
        return f"With --cap {cap} the lift is: {lifts}.", confidence.winner(
            -measured if evidence.lower_is_better else measured
        )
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
        return self.failed(
            f"Heavy users hold {share:.0%} of the variance: {listed(heavy, 5)}. {result}",
            None if evidence.winner in (None, capped_winner) else Failure.WITHHOLDS,
        )
