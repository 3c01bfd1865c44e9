"""Which ranker won, in plain words. What a failed check does is for that check to say."""

from dataclasses import dataclass

import numpy as np

from replay.notices import in_words
from replay.readout import caveats
from replay.readout.estimators.base import Estimator
from replay.readout.evidence import Evidence, Failure, Finding
from replay.readout.metrics.base import ClickMetric
from replay.readout.metrics.nothing import NoResults
from replay.readout.past import borne_out
from replay.results.readout import PER_IMPRESSION, PLAIN, Lift, Status, Verdict
from replay.results.wording import title, with_interval
from replay.stats.cells import Measured
from replay.store.manifest import CLICKS

TOO_SMALL = "This log is too small to tell the rankers apart."


#: The failures that leave no winner, the gravest first.
_STATUSES: dict[Failure, Status] = {
    Failure.INVALIDATES: "invalid",
    Failure.BLOCKS: "blocked",
    Failure.WITHHOLDS: "undecided",
}


def withheld(blocking: list[Finding]) -> str:
    return f"No winner can be named: {in_words([finding.doubt for finding in blocking])}."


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
        best = min if self.evidence.lower_is_better else max
        return self.rows.get(leader or "") or best(self.rows.values(), key=lambda row: row.value)

    def in_words(self) -> str:
        row = self.row(self.winner)
        subject = "it" if row.ranker == self.winner else row.ranker
        return f"{subject} changes {self.evidence.in_words(row, '95% interval ')}"


def _sensitivity(evidence: Evidence, sure: _Opinion, likely: _Opinion) -> str:
    """How far the assumption would have to fail, and how far plain A/B rules that out."""
    values = likely.measured.values
    winner, rival = np.argsort(-values, stable=True)[:2].tolist()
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


def _finding(evidence: Evidence, sure: _Opinion, likely: _Opinion | None) -> tuple[str, list[str]]:
    """The headline and its grounds, before any check has its say."""
    best = "best" if len(evidence.log.names) > 2 else "better"
    if sure.winner is not None:
        return f"{sure.winner} is {best}: {sure.in_words()}.", []
    if likely is None or likely.winner is None:
        return f"No ranker is clearly {best}: {sure.in_words()}.", []
    plain = with_interval(sure.row(likely.winner))
    headline = f"{likely.winner} is probably {best}: {likely.in_words()}."
    if evidence.past:
        headline += f" {borne_out(evidence.past)}"
    return headline, [
        f"This assumes that {likely.estimator.assumption}.",
        _sensitivity(evidence, sure, likely),
        f"The {title(sure.estimator.name)} test cannot tell yet: {plain}.",
    ]


def _about_intervals(evidence: Evidence) -> list[str]:
    sentences = []
    if (rankers := len(evidence.log.names)) > 2:
        sentences.append(
            f"The intervals are widened to allow for comparing {rankers} rankers, and a winner "
            "must be ahead of all others."
        )
    if (phases := len(evidence.scope.phases.plans)) > 1:
        sentences.append(f"The rankers are compared within each of the test's {phases} phases.")
    if evidence.confidence.anytime:
        sentences.append("The intervals hold however often you look.")
    return sentences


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


def verdict(evidence: Evidence) -> Verdict:
    test, store, per = evidence.test, evidence.scope.store, evidence.per
    clicks = test.log.cells.totals[CLICKS].sum()
    about_log = test.left_out + caveats.left_out_at_import(store, clicks)
    if evidence.lacks:
        return Verdict(headline=TOO_SMALL, reasons=[evidence.lacks, *about_log], per=per)
    if caveats.lacks_empty_searches(store) and per == PER_IMPRESSION:
        return Verdict(
            headline="No winner can be named: the store lacks the searches that found nothing.",
            reasons=[*about_log, "Import the log again: this release keeps them."],
            status="invalid",
        )

    sure, likely = _Opinion.of(evidence, evidence.deciding("sure")[-1]), None
    if test.has_lists and evidence.deciding("likely"):
        likely = _Opinion.of(evidence, evidence.deciding("likely")[-1])
    doubts = evidence.failures(*_STATUSES, Failure.WARNS, Failure.ANSWERS_PER_USER)
    reasons = [finding.message for finding in doubts]
    reasons += _about_empty_searches(evidence) + evidence.remarks
    reasons += _about_intervals(evidence) + about_log
    could_share = (
        isinstance(evidence.scope.first, ClickMetric) and not evidence.scope.phases.are_several
    )
    if could_share and not (test.has_lists and test.log.clicks):
        reasons.append(caveats.NO_LISTS)
    answer = Verdict(
        headline="",
        reasons=reasons,
        per=per,
        estimator=sure.estimator.name,
        likely_estimator=likely.estimator.name if likely else None,
    )
    for failure, status in _STATUSES.items():
        if findings := evidence.failures(failure):
            answer.headline, answer.status = withheld(findings), status
            return answer

    answer.headline, grounds = _finding(evidence, sure, likely)
    answer.reasons = grounds + reasons
    if warnings := evidence.failures(Failure.WARNS):
        answer.headline += f" But {in_words([finding.doubt for finding in warnings])}."
    for finding in evidence.failures(Failure.ANSWERS_PER_USER):
        answer.headline += f" {finding.doubt[0].upper()}{finding.doubt[1:]}."
    answer.ranker = sure.winner
    answer.status = "undecided" if sure.winner is None else "winner"
    if likely and sure.winner in (None, likely.winner):
        answer.likely_ranker = likely.winner
    return answer
