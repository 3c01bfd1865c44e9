"""`past_tests`: whether plain A/B has borne out `decomposed` in the tests of --past."""

from replay.compare.checks.base import Check
from replay.compare.estimators.decomposed import Decomposed
from replay.compare.evidence import Evidence, Failure, Finding
from replay.compare.past import borne_out


class PastTests(Check):
    name = "past_tests"
    failure = Failure.DROPS_ESTIMATOR
    drops = Decomposed.name

    def test(self, evidence: Evidence) -> Finding | None:
        if (past := evidence.past) is None:
            return None
        if past.high is not None and past.high < 1:
            return self.failed(
                f"{borne_out(past)} So {self.drops} is not used: what users spend on one item, "
                "they seem to save on another."
            )
        return self.passed(borne_out(past))
