"""Which ranker won, in plain words."""

from dataclasses import dataclass

import numpy as np

from replay.analysis.ab_log import ABLog
from replay.analysis.cells import Measured
from replay.analysis.findings import Answer, Findings
from replay.analysis.lifts import Confidence, Lift
from replay.analysis.wording import title, with_interval
from replay.notices import in_words

#: How a failed check qualifies the headline.
_DOUBTS = {
    "split": "the split of users looks wrong",
    "drift": "the split of traffic changed during the test",
    "heavy_user": "a few users weigh heavily",
    "several_rankers": "some users saw several rankers",
}


@dataclass(frozen=True)
class Verdict:
    """What one estimator says of the first metric."""

    estimator: str
    measured: Measured
    winner: int | None


@dataclass(frozen=True)
class Judge:
    log: ABLog
    confidence: Confidence
    findings: Findings
    metric: str
    per: str
    sure: Verdict
    likely: Verdict | None

    def _row(self, verdict: Verdict, leader: int | None = None) -> Lift:
        """That of the leader or, if the control leads, of its closest rival."""
        values = verdict.measured.values
        if leader is None or leader == self.log.control:
            leader = max(self.log.challengers, key=lambda ranker: values[ranker])
        wanted = self.metric, self.per, verdict.estimator, self.log.names[leader]
        rows = self.findings.lifts
        return next(r for r in rows if (r.metric, r.per, r.estimator, r.ranker) == wanted)

    def _evidence(self, verdict: Verdict) -> str:
        row = self._row(verdict, verdict.winner)
        subject = "it" if row.ranker == self._name(verdict) else row.ranker
        return (
            f"{subject} changes {self.metric} per {self.per} by "
            f"{with_interval(row, '95% interval ')}"
        )

    def _name(self, verdict: Verdict | None) -> str | None:
        return None if verdict is None or verdict.winner is None else self.log.names[verdict.winner]

    def _sensitivity(self, likely: Verdict, winner: int) -> str:
        """How far the assumption would have to fail, and how far plain A/B rules that out."""
        values = likely.measured.values
        rival = int(np.argsort(-values, stable=True)[1])
        scale = abs(values[winner]) or 1.0
        lead = likely.measured.difference(winner, rival)[0] / scale
        gap, error = (likely.measured - self.sure.measured).difference(winner, rival)
        unseen = max(gap + self.confidence.reach(winner, rival) * error, 0.0) / scale
        ruled_out = f"only a loss of over {unseen:.1%}" if unseen > lead else "a loss of that size"
        if unseen >= 1:
            ruled_out = "no such loss"
        return (
            f"{self.log.names[winner]} would lose its lead if its clicks were worth {lead:.1%} "
            f"less than that. This log rules out {ruled_out}."
        )

    def _verdict(self) -> tuple[str, list[str]]:
        best = "best" if len(self.log.names) > 2 else "better"
        sure, likely = self.sure, self.likely
        if likely and likely.winner is not None and sure.winner is None:
            plain = with_interval(self._row(sure, likely.winner))
            return f"{self._name(likely)} is probably {best}: {self._evidence(likely)}.", [
                f"This assumes that {self.findings.assumptions[likely.estimator]}.",
                self._sensitivity(likely, likely.winner),
                f"The {title(sure.estimator)} test cannot tell yet: {plain}.",
            ]
        if sure.winner is None:
            return f"No ranker is clearly {best}: {self._evidence(sure)}.", []
        return f"{self._name(sure)} is {best}: {self._evidence(sure)}.", []

    def answer(self, withholding: list[str]) -> Answer:
        """No winner is named if any of the checks named in `withholding` failed."""
        findings = self.findings
        reasons = [check.message for check in findings.failed("activity", *_DOUBTS)]
        if len(self.log.names) > 2:
            reasons.append(
                f"The intervals are widened to allow for comparing {len(self.log.names)} rankers, "
                "and a winner must be ahead of all others."
            )
        if self.confidence.anytime:
            reasons.append("The intervals hold however often you look.")
        estimators = self.sure.estimator, self.likely.estimator if self.likely else None
        if fatal := findings.failed(*withholding):
            headline = f"No winner can be named: {in_words([_DOUBTS[c.name] for c in fatal])}."
            return Answer(headline, reasons, None, None, self.per, *estimators)
        headline, grounds = self._verdict()
        if doubts := [_DOUBTS[check.name] for check in findings.failed(*_DOUBTS)]:
            headline += f" But {in_words(doubts)}."
        if findings.failed("activity"):
            headline += " The rankers' users differ in how often they search."
        winners = self._name(self.sure), self._name(self.likely)
        if self.sure.winner is not None and winners[1] not in (None, winners[0]):
            winners = winners[0], None
        return Answer(headline, grounds + reasons, *winners, self.per, *estimators)
