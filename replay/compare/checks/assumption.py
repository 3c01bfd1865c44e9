"""Whether the log contradicts an estimator's assumption. The estimator brings the test."""

from replay.compare.checks.base import Check
from replay.compare.estimators.base import Estimator
from replay.compare.evidence import Evidence, Failure, Finding


class Assumption(Check):
    failure = Failure.DROPS_ESTIMATOR

    def __init__(self, estimator: Estimator) -> None:
        self.name = self.drops = estimator.name
        self.estimator = estimator

    def test(self, evidence: Evidence) -> Finding | None:
        if self.estimator not in evidence.estimators:
            return None
        found = self.estimator.check(evidence.log, evidence.question.metric)
        if found is None:
            return None
        return self.passed(found.message) if found.passed else self.failed(found.message)
