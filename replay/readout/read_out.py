"""Reading out a test: the checks, every estimator's lifts, the plan and the answer."""

from replay.reading.tables import Data
from replay.readout import caveats
from replay.readout.checks import CHECKS
from replay.readout.days import daily_impressions, lifts_by_day
from replay.readout.evidence import Evidence
from replay.readout.interleaved import is_interleaved, read_interleaved
from replay.readout.lifts import lift_rows
from replay.readout.loading import ABTest, load
from replay.readout.planning import needed
from replay.readout.scope import Scope, check_one_trial, selects_on_outcomes
from replay.readout.verdict import verdict
from replay.results.readout import PER_IMPRESSION, PER_USER, Lift, Needed, Readout, Verdict
from replay.results.wording import plan_sentence


def examine(test: ABTest) -> Evidence:
    """Every estimate and, if the log has two rankers, every check."""
    evidence = Evidence(test)
    if selects_on_outcomes(test.scope.store, test.scope.question.where):
        evidence.warnings.append(
            "--where selects on what a ranker can change, so the arms may no longer be alike."
        )
    for check in CHECKS if test.sizes else ():
        if finding := check.test(evidence):
            evidence.findings.append(finding)
    return evidence


def plan(evidence: Evidence) -> dict[str, Needed]:
    """By estimator, the traffic to find --lift."""
    if evidence.lacks:
        return {}
    daily, lift = daily_impressions(evidence.test), evidence.question.lift
    return {
        one.name: needed(evidence.log, evidence.measured(one), evidence.confidence, lift, daily)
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
            f"{question.metric} per {evidence.per} four times in five."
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
    )


def _lifts(evidence: Evidence) -> list[Lift]:
    log, rows = evidence.log, []
    for metric, by_estimator in evidence.estimates.items():
        for estimator, by_per in by_estimator.items():
            for per in [PER_IMPRESSION, PER_USER] if evidence.scope.has_users else [PER_IMPRESSION]:
                labels = {"metric": metric, "per": per, "estimator": estimator}
                rows += lift_rows(
                    by_per[per], evidence.confidence, log.names, log.control, **labels
                )
    return rows


def _of_a_b_test(evidence: Evidence) -> Readout:
    test, log = evidence.test, evidence.log
    notes = [*test.notes]
    counts = {"users_with_several_rankers": test.users_with_several_rankers}
    if coverage := test.coverage:
        counts |= {"without_lists": coverage.without_lists, "off_list": coverage.off_list}
        if log.clicks or coverage.lists_from != "log":
            notes += caveats.about_lists(coverage)
    return Readout(
        settings=test.scope.settings(),
        answer=verdict(evidence),
        warnings=evidence.warnings,
        notes=notes,
        design="ab",
        has_users=test.scope.has_users,
        control=log.names[log.control],
        rankers=test.sizes,
        lifts=_lifts(evidence),
        checks=[finding.result for finding in evidence.findings],
        needed=plan(evidence),
        days=lifts_by_day(test),
        assumptions={one.name: one.assumption for one in evidence.estimators if one.assumption},
        counts=counts,
    )


def read_out(
    scope: Scope, inputs: Data | None, every_list: bool = False
) -> tuple[Readout, Evidence | None]:
    """The read-out and, if it is of an A/B test, what it rests on.

    `every_list` is as in `load`. It adds estimates, and never changes the answer.
    """
    check_one_trial(scope)
    if is_interleaved(scope):
        return read_interleaved(scope), None
    evidence = examine(load(scope, inputs, every_list))
    if not evidence.test.sizes:
        return _plan_alone(evidence), None
    return _of_a_b_test(evidence), evidence
