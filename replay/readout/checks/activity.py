"""`activity`: whether the rankers' users have as many impressions each."""

from scipy.special import stdtrit

from replay.levels import CHECK_LEVEL
from replay.readout.checks.base import Check
from replay.readout.evidence import Evidence, Failure, Finding


class Activity(Check):
    name = "activity"
    failure = Failure.ANSWERS_PER_USER
    doubt = "the rankers' users differ in how often they search"

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.test.assigns_users:
            return None
        log, cells = evidence.log, evidence.log.cells
        measured = cells.arm_means(cells.impressions, cells.users)
        level = CHECK_LEVEL / len(log.challengers)
        for ranker in log.challengers:
            difference, error = measured.difference(ranker, log.control)
            reach = stdtrit(cells.freedom([ranker, log.control]), 1 - level / 2)
            if abs(difference) > reach * error:
                own, usual = measured.values[[ranker, log.control]]
                return self.failed(
                    f"Users of {log.names[ranker]} have {own:.3g} impressions each, and those of "
                    f"{log.names[log.control]} {usual:.3g}. A value per impression hides that, and "
                    "one per user does not."
                )
        return self.passed("The rankers' users have about as many impressions each.")
