"""Whether an estimator's assumption is refuted."""

from replay.live.compare.checks.base import Check
from replay.live.compare.estimators.base import Estimator
from replay.live.compare.estimators.decomposed import DecomposedEstimator
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.past import borne_out


class AssumptionCheck(Check):
    """Whether this log contradicts it. The estimator brings the test."""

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


class PastTests(Check):
    """Whether plain A/B has borne out `decomposed` in the tests of --past."""

    name = "past_tests"
    failure = Failure.DROPS_ESTIMATOR
    drops = DecomposedEstimator.name

    def test(self, evidence: Evidence) -> Finding | None:
        if (past := evidence.past) is None:
            return None
        if past.high is not None and past.high < 1:
            return self.failed(
                f"{borne_out(past)} So {self.drops} is not used: what users spend on one item, "
                "they seem to save on another."
            )
        return self.passed(borne_out(past))
