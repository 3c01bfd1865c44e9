"""Reading out a test: the checks, every estimator's lifts, the plan and the answer."""

import datetime
from dataclasses import replace

from replay.errors import check_unused
from replay.ingest.formats.tables import Data
from replay.live.compare.checks import CHECKS
from replay.live.compare.checks.limits import limit_rows
from replay.live.compare.days import daily_impressions, lifts_by_day
from replay.live.compare.estimators.decomposed import DecomposedEstimator
from replay.live.compare.evidence import Evidence
from replay.live.compare.interleaved import is_interleaved, read_interleaved
from replay.live.compare.loading import ABTest, load
from replay.live.compare.metrics import metrics_of
from replay.live.compare.metrics.clicks import NoResults
from replay.live.compare.metrics.kept import KeptNumber
from replay.live.compare.metrics.orders import TotalRevenue
from replay.live.compare.past import paired, read_past
from replay.live.compare.planning import needed
from replay.live.compare.scope import Scope, check_one_trial
from replay.live.compare.segments import by_segment, segment_columns
from replay.live.compare.verdict import verdict
from replay.results.readout import (
    PER_IMPRESSION,
    PER_USER,
    PLAIN,
    Lift,
    Needed,
    Paired,
    Phase,
    Readout,
    Verdict,
)
from replay.results.wording import measure, plan_sentence


def examine(test: ABTest) -> Evidence:
    """Every estimate and, if the log has two rankers, every check."""
    evidence = Evidence(test)
    if folders := evidence.question.past:
        metric = evidence.question.metric
        own = evidence.lifts(metric, PLAIN, evidence.log.pers(metric)[0]).values()
        evidence.past, left_out = read_past(folders, metric, own)
        evidence.warnings += left_out
    for check in CHECKS if test.sizes else ():
        evidence.warnings += check.warnings(evidence)
        if finding := check.test(evidence):
            evidence.findings.append(finding)
    return evidence


def plan(evidence: Evidence) -> dict[str, Needed]:
    """By estimator, the traffic to find --lift."""
    if evidence.lacks:
        return {}
    daily, lift = daily_impressions(evidence.test), evidence.question.lift
    confidence = replace(evidence.confidence, anytime=evidence.question.plans_many_looks)
    return {
        one.name: needed(evidence.log, evidence.measured(one), confidence, lift, daily)
        for one in evidence.trusted
    }


def _plan_alone(evidence: Evidence) -> Readout:
    scope, question, found = evidence.scope, evidence.question, plan(evidence)
    reasons = ["The log does not have two rankers to compare, so this is a plan for a test."]
    if evidence.lacks:
        headline = "This log is too small to plan a test on."
        reasons.append(evidence.lacks)
    else:
        no_plan = f"{question.metric} does not vary, so no test can be planned."
        headline = plan_sentence(found, question.lift) or no_plan
        reasons.append(
            f"A test of two rankers with equal traffic then finds such a lift in "
            f"{measure(question.metric, evidence.per, scope.credited)} four times in five."
        )
    if "ranker" not in scope.store.labels:
        reasons.append("If the log does name rankers, import it with --map ranker=COLUMN.")
    return Readout(
        settings=scope.settings(),
        answer=Verdict(headline=headline, reasons=reasons, per=evidence.per),
        warnings=evidence.warnings,
        design="plan",
        has_users=scope.has_users,
        needed=found,
        credited=scope.credited,
    )


def _lifts(evidence: Evidence) -> list[Lift]:
    return [
        row
        for metric, by_estimator in evidence.estimates.items()
        for estimator, by_per in by_estimator.items()
        for per in by_per
        if per != PER_USER or evidence.scope.has_users
        for row in evidence.lifts(metric, estimator, per).values()
    ]


def _phases(test: ABTest) -> list[Phase]:
    sql = f"SELECT phase, min(first_time), sum(impressions)::BIGINT FROM {test.compared}"
    phases = []
    for number, first, impressions in test.scope.db.rows(f"{sql} GROUP BY 1 ORDER BY 1"):
        since, shares = test.scope.phases.plans[number]
        if since is None and first is not None:
            since = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=first)
        split = {ranker: share / sum(shares.values()) for ranker, share in shares.items()}
        phases.append(Phase(since.isoformat() if since else None, split or None, impressions))
    return phases


def _paired(evidence: Evidence) -> list[Paired]:
    log, found = evidence.log, evidence.estimates[evidence.question.metric]
    if DecomposedEstimator.name not in found or not evidence.test.has_lists:
        return []
    plain = found[evidence.deciding("sure")[-1].name][PER_IMPRESSION]
    decomposed = found[DecomposedEstimator.name][PER_IMPRESSION]
    return [paired(plain, decomposed, r, log.control, log.names[r]) for r in log.challengers]


def _of_a_b_test(evidence: Evidence) -> Readout:
    test, log = evidence.test, evidence.log
    notes = [*test.notes]
    segments, segment_tests, remarks = by_segment(evidence)
    counts = {"users_with_several_rankers": test.users_with_several_rankers}
    if coverage := test.coverage:
        counts |= {"without_lists": coverage.without_lists, "off_list": coverage.off_list}
        if log.clicks or coverage.lists_from != "log":
            notes += coverage.in_words()
    return Readout(
        settings=test.scope.settings(),
        answer=verdict(evidence, remarks),
        warnings=evidence.warnings,
        notes=notes,
        design="ab",
        has_users=test.scope.has_users,
        control=log.names[log.control] if test.knows_control else None,
        reference=log.names[log.control],
        rankers=test.sizes,
        lifts=_lifts(evidence),
        pers={metric: evidence.per_of(metric) for metric in evidence.estimates},
        checks=[finding.result for finding in evidence.findings],
        needed=plan(evidence),
        days=lifts_by_day(evidence.timelines) if evidence.timelines else [],
        assumptions={one.name: one.assumption for one in evidence.estimators if one.assumption},
        counts=counts,
        credited=test.scope.credited,
        limits=limit_rows(evidence),
        segments=segments,
        segment_tests=segment_tests,
        phases=_phases(test),
        paired=_paired(evidence),
        past=evidence.past,
    )


def _with_guards(scope: Scope) -> Scope:
    """With the metrics that a launch must not overlook."""
    store, names = scope.store, [metric.name for metric in scope.limited]
    if TotalRevenue().is_in(store):
        names.append(TotalRevenue.name)
    if store.counts["empty_searches"]:
        names.append(NoResults.name)
    if not scope.asked:
        names += [name for name, one in metrics_of(store).items() if isinstance(one, KeptNumber)]
    return scope.with_usual_metrics().with_metrics(names)


def read_out(scope: Scope, inputs: Data | None, with_parts: bool = False) -> Readout:
    check_one_trial(scope)
    if is_interleaved(scope):
        return read_interleaved(scope.with_usual_metrics(of_a_click=True))
    segment_columns(scope)
    evidence = examine(load(_with_guards(scope), inputs))
    if not evidence.test.sizes:
        check_unused("compare, on a log without two rankers", **scope.question.of_a_launch)
        return _plan_alone(evidence)
    result = _of_a_b_test(evidence)
    if with_parts:
        from replay.live.compare.decomposition.splitting import (
            split_lift,
        )  # Its sparse matrices load slowly.

        result.parts, result.most_shown = split_lift(evidence)
    return result
