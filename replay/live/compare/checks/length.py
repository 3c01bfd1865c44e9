"""`length`: whether the test has run to its planned end or, without one, for two weeks."""

import math

from replay.live.compare.checks.base import Check
from replay.live.compare.days import days_spanned
from replay.live.compare.evidence import Evidence, Failure, Finding

#: Fourteen days of traffic begin a little after the first midnight, and end before the last.
TWO_WEEKS = 13.95


class Length(Check):
    name = "length"
    failure = Failure.DELAYS

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.could_launch:
            return None
        ending, last_day = evidence.scope.ending, evidence.question.ends
        if ending and ending.has_passed:
            return self.passed(f"The test ended on {last_day}, as planned.")
        if ending:
            orders = ""
            if evidence.scope.store.orders:
                orders = ", and its orders count for one order window more"
            return self.failed(
                f"The test's last day is {last_day}{orders}. Append the log until it has passed "
                f"{ending.closes:%Y-%m-%d %H:%M} UTC, and read it out without --until.",
                doubt="the test is not over",
            )
        if (days := days_spanned(evidence.test)) is None:
            return None
        if days >= TWO_WEEKS:
            return self.passed(f"The log spans {days:.0f} days.")
        return self.failed(
            f"The log spans {math.floor(days * 10) / 10:g} days, and a novelty can pass for a gain "
            "until the second week. Let the test run for 14. If it was planned to be shorter, give "
            "its last day with --ends.",
            doubt="the test is under two weeks old",
        )
