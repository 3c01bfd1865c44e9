"""`several_rankers`: whether each user kept one ranker."""

from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.notices import counted


class SeveralRankers(Check):
    name = "several_rankers"
    failure = Failure.WARNS
    doubt = "some users saw several rankers"

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.scope.has_users:
            return None
        mixed = evidence.test.users_with_several_rankers
        if not mixed:
            return self.passed("Each user saw one ranker.")
        return self.failed(
            f"{counted(mixed, 'user')} of {evidence.test.users:,} saw several rankers, and count "
            "for each. If users were meant to keep one, mend the assignment: effects that carry "
            "over are diluted."
        )
