"""Which ranker won, in plain words. What a failed check does is for that check to say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from replay.live.compare import facts
from replay.live.compare.estimators.base import Estimator
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.metrics.base import ClickMetric
from replay.live.compare.metrics.clicks import NoResults
from replay.live.compare.past import bears_out, borne_out
from replay.live.compare.sufficiency import lacks_empty_searches, left_out_at_import
from replay.notices import in_words
from replay.results.readout import PER_IMPRESSION, PLAIN, Lift, Status, Verdict
from replay.results.wording import title, with_interval
from replay.stats.cells import Measured
from replay.store.manifest import CLICKS

TOO_SMALL = "This log is too small to tell the rankers apart."


def withheld(blocking: list[Finding]) -> str:
    return f"No winner can be named: {in_words([finding.doubt for finding in blocking])}."


def with_missing(answer: Verdict, missing: dict[str, str]) -> Verdict:
    """`answer` where some facts may be `missing`. It then decides nothing, unless it is invalid."""
    if not missing or answer.status == "invalid":
        return replace(answer, missing=missing)
    why = f"Nothing is decided, since {in_words([facts.DOUBTS[fact] for fact in missing])}."
    answer = replace(
        answer, status=None, missing=missing, reasons=[*missing.values(), *answer.reasons]
    )
    if missing.keys() & facts.LEAVE_NO_LEADER:
        return replace(answer, headline=why, ranker=None, likely_ranker=None)
    return replace(answer, headline=f"{answer.headline} {why}")


@dataclass(frozen=True)
class _Opinion:
    """What one estimator says of the first metric."""

    estimator: Estimator
    measured: Measured
    rows: dict[str, Lift]
    winner: str | None
    evidence: Evidence

    @classmethod
    def of(cls, evidence: Evidence, estimator: Estimator) -> "_Opinion":
        log, measured = evidence.log, evidence.measured(estimator)
        rows = evidence.lifts(evidence.question.metric, estimator.name, evidence.per)
        winner = evidence.winner_by(measured)
        name = None if winner is None else log.names[winner]
        return cls(estimator, measured, rows, name, evidence)

    def row(self, leader: str | None) -> Lift:
        """That of the leader or, if there is none or the control leads, of its closest rival."""
        best = min if self.evidence.scope.first.lower_is_better else max
        return self.rows.get(leader or "") or best(self.rows.values(), key=lambda row: row.value)

    def in_words(self) -> str:
        row = self.row(self.winner)
        subject = "it" if row.ranker == self.winner else row.ranker
        return f"{subject} changes {self.evidence.in_words(row, '95% CI ')}"

    def claim(self, verb: str) -> str:
        """As in "new is better: it changes…". It names the rankers that may be as good."""
        log, gain = self.evidence.log, self.evidence.as_gain(self.measured)
        close = self.evidence.confidence.not_beaten_by(gain, log.names.index(self.winner or ""))
        if not close:
            best = "best" if len(log.names) > 2 else "better"
            return f"{self.winner} {verb} {best}: {self.in_words()}."
        return (
            f"{self.winner} {verb} better than {log.names[log.control]}: {self.in_words()}. It "
            f"cannot be told from {in_words([log.names[ranker] for ranker in close])}."
        )


def _sensitivity(evidence: Evidence, sure: _Opinion, likely: _Opinion) -> str:
    """How far the assumption would have to fail, and how far plain A/B rules that out."""
    values = likely.measured.values
    winner, rival = evidence.log.names.index(likely.winner or ""), evidence.log.control
    if winner == rival:
        rival = int(np.argsort(-values, stable=True)[1])
    scale = abs(values[winner]) or 1.0
    lead = likely.measured.difference(winner, rival)[0] / scale
    gap, error = (likely.measured - sure.measured).difference(winner, rival)
    unseen = max(gap + evidence.confidence.reach(winner, rival) * error, 0.0) / scale
    if unseen >= 1:
        ruled_out = "no such loss"
    elif unseen > lead:
        ruled_out = f"only a loss of over {unseen:.1%}"
    else:
        ruled_out = "a loss of that size"
    return (
        f"{likely.winner} would lose its lead if its clicks were worth {lead:.1%} less than that. "
        f"This log rules out {ruled_out}."
    )


def _is_trusted(evidence: Evidence, likely: _Opinion) -> bool:
    return evidence.question.trust == likely.estimator.name or bears_out(evidence.past)


def _finding(evidence: Evidence, sure: _Opinion, likely: _Opinion | None) -> tuple[str, list[str]]:
    """The headline and its grounds, before any check has its say."""
    if sure.winner is not None:
        return sure.claim("is"), []
    unsure = f"No ranker is significantly better: {sure.in_words()}."
    if likely is None or likely.winner is None:
        return unsure, []
    name, past = likely.estimator.name, [borne_out(evidence.past)] if evidence.past else []
    if not _is_trusted(evidence, likely):
        favoured = (
            f"{name} favours {likely.winner}, but it finds lifts that are not there if users have "
            f"fixed budgets. It counts once --past tests bear it out, or with --trust {name}"
        )
        return unsure, [favoured, *past]
    return " ".join([likely.claim("is probably"), *past]), [
        f"This assumes that {likely.estimator.assumption}.",
        _sensitivity(evidence, sure, likely),
        f"By {title(sure.estimator.name)}, the test cannot tell yet: "
        f"{with_interval(sure.row(likely.winner))}.",
    ]


def _about_intervals(evidence: Evidence) -> list[str]:
    sentences = []
    if (rankers := len(evidence.log.names)) > 2:
        sentences.append(f"The CIs are widened to allow for comparing {rankers} rankers.")
    if (phases := len(evidence.scope.phases.plans)) > 1:
        sentences.append(f"The rankers are compared within each of the test's {phases} phases.")
    looks = "hold for this one look"
    if evidence.confidence.anytime:
        looks = "are sequential: they hold however often you look"
    return [*sentences, f"The confidence intervals (CI) {looks}."]


def _about_empty_searches(evidence: Evidence) -> list[str]:
    """A ranker that often finds nothing may still win by what it does find."""
    if NoResults.name not in evidence.estimates or evidence.question.metric == NoResults.name:
        return []
    return [
        f"{row.ranker} changes the share of searches without results from {row.control_value:.1%} "
        f"to {row.value:.1%}."
        for row in evidence.lifts(NoResults.name, PLAIN, PER_IMPRESSION).values()
        if (row.low or 0) > 0 or (row.high or 0) < 0
    ]


def _stopped(
    evidence: Evidence, winner: str | None, likely_winner: str | None
) -> tuple[Status, list[Finding]] | None:
    """The status that failed checks force, the gravest first, and those checks."""
    if failed := evidence.failures(Failure.INVALIDATES):
        return "invalid", failed
    doubts = evidence.failures(Failure.WITHHOLDS)
    if winner == evidence.log.names[evidence.log.control] and not doubts:
        return None  # The other checks only guard a launch.
    if failed := evidence.failures(Failure.BLOCKS):
        return "blocked", failed
    if failed := doubts + (evidence.failures(Failure.DELAYS) if winner or likely_winner else []):
        return "undecided", failed
    return None


def _reasons(evidence: Evidence, remarks: list[str]) -> list[str]:
    failed = [
        one for one in evidence.findings if one.failure not in (None, Failure.DROPS_ESTIMATOR)
    ]
    reasons = [finding.message for finding in failed]
    remarks = [finding.message for finding in evidence.findings if finding.is_remark] + remarks
    return reasons + _about_empty_searches(evidence) + remarks + _about_intervals(evidence)


def _about_the_log(evidence: Evidence) -> list[str]:
    test, scope = evidence.test, evidence.scope
    sentences = test.left_out + left_out_at_import(scope.store, test.log.cells.totals[CLICKS].sum())
    could_share = isinstance(scope.first, ClickMetric) and not scope.phases.are_several
    if could_share and not (test.has_lists and test.log.clicks) and not evidence.lacks:
        sentences.append(facts.NO_LISTS)
    return sentences


def _answer(evidence: Evidence, remarks: list[str]) -> Verdict:
    log, per, about_log = evidence.log, evidence.per, _about_the_log(evidence)
    if lacks_empty_searches(evidence.scope.store) and per == PER_IMPRESSION:
        return Verdict(
            headline="No winner can be named: the store lacks the searches that found nothing.",
            reasons=[*about_log, "Import the log again: this release keeps them."],
            status="invalid",
        )
    if evidence.lacks and not evidence.failures(Failure.INVALIDATES):
        return Verdict(headline=TOO_SMALL, reasons=[evidence.lacks, *about_log], per=per)

    sure, likely = _Opinion.of(evidence, evidence.deciding("sure")[-1]), None
    if evidence.test.has_lists and evidence.deciding("likely"):
        likely = _Opinion.of(evidence, evidence.deciding("likely")[-1])
    headline, grounds = _finding(evidence, sure, likely)
    answer = Verdict(
        headline=headline,
        reasons=_reasons(evidence, remarks) + about_log,
        per=per,
        estimator=sure.estimator.name,
        likely_estimator=likely.estimator.name if likely else None,
    )
    if likely and _is_trusted(evidence, likely) and sure.winner in (None, likely.winner):
        answer.likely_ranker = likely.winner
    if stopped := _stopped(evidence, sure.winner, answer.likely_ranker):
        status, failed = stopped
        return replace(answer, headline=withheld(failed), status=status, likely_ranker=None)

    answer.reasons = grounds + answer.reasons
    if warnings := evidence.failures(Failure.WARNS):
        answer.headline += f" But {in_words([finding.doubt for finding in warnings])}."
    for finding in evidence.failures(Failure.ANSWERS_PER_USER):
        answer.headline += f" {finding.doubt[0].upper()}{finding.doubt[1:]}."
    if sure.winner is not None:
        answer.ranker = sure.winner
        answer.status = "control" if sure.winner == log.names[log.control] else "winner"
    return answer


def verdict(evidence: Evidence, remarks: Sequence[str] = ()) -> Verdict:
    """The answer. Any `remarks` go among its reasons."""
    missing = evidence.scope.missing
    if not evidence.test.knows_control:
        missing = {"control": facts.how_to_name_control(evidence.log.names)} | missing
    return with_missing(_answer(evidence, [*remarks]), missing)
