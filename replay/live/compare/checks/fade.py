"""`fade`: whether a lift is wearing off, as one from novelty does."""

from scipy.special import ndtri

from replay.levels import CHECK_LEVEL, Z_95
from replay.live.compare.checks.base import Check
from replay.live.compare.days import CALENDAR, TENURE, Timelines, days_spanned
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.results.wording import percent
from replay.stats.cells import Measured
from replay.stats.timeline import Course

#: Only a test of two weeks has a later part with every weekday. It may lack part of a day.
TWO_WEEKS = 13.5
#: In a short test that --ends closes, a week's novelty is still under way and hard to see. So up to
#: this many days, a decline by the calendar counts at a laxer level.
FIRST_LOOKS, LAXER_LEVEL = 9, 0.02


class _Lead:
    """The leader's lift along one clock, in a test that spans so many `days`."""

    def __init__(self, evidence: Evidence, timelines: Timelines, clock: str, days: float) -> None:
        self.evidence, self.clock, self.days = evidence, clock, days
        self.pair = evidence.leader, evidence.log.control
        self.course = Course(timelines.timeline(clock, evidence.per), *self.pair)
        self.credited = Course(timelines.timeline(clock, evidence.per, True), *self.pair)

    def _gain(self, measured: Measured) -> float:
        """In standard errors."""
        return self.evidence.as_gain(measured).z(*self.pair)

    def shrinks(self) -> bool:
        """Orders that followed no click mostly add noise. So it is judged with or without them,
        whichever shows the lift more clearly. That choice is blind to the lift's trend."""
        early = self.course.over(~self.course.later)
        has_led = self.evidence.winner == self.course.ranker or self._gain(early) > Z_95
        clearest = max(self.course, self.credited, key=lambda one: self._gain(one.over(True)))
        level = LAXER_LEVEL if self.days < FIRST_LOOKS and self.clock == CALENDAR else CHECK_LEVEL
        return has_led and self._gain(clearest.shrinking()) > ndtri(1 - level)

    def has_steadied(self) -> bool:
        """Whether the later lift is significantly above 0, and its trend would keep it above 0 for
        an equal period. In a test of under two weeks, that projection must be significant too."""
        later = self.evidence.as_gain(self.course.over(self.course.later))
        if not self.evidence.confidence.beats(later, *self.pair):
            return False
        return self._gain(self.course.carried_on(spans=1)) > (Z_95 if self.days < TWO_WEEKS else 0)

    def in_words(self) -> str:
        course, when = self.course, self.course.timeline.when
        lifts = [
            self.evidence.confidence.relative(course.over(steps), *self.pair)[0]
            for steps in (~course.later, course.later)
        ]
        first, later = ("unbounded" if lift is None else percent(lift) for lift in lifts)
        days = when[course.later].min() - (when.min() if self.clock == CALENDAR else 0)
        whose = "the test's" if self.clock == CALENDAR else "a user's"
        start = "day" if days == 1 else f"{days} days"
        name = self.evidence.log.names[course.ranker]
        return f"The lift of {name} is {first} in {whose} first {start}, and {later} after that."


class Fade(Check):
    name = "fade"
    failure = Failure.BLOCKS
    doubt = "the lift is fading"

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.could_launch or evidence.timelines is None:
            return None
        days = days_spanned(evidence.test) or 0
        leads = [_Lead(evidence, evidence.timelines, clock, days) for clock in (CALENDAR, TENURE)]
        leads = [lead for lead in leads if lead.course.has_steps]
        shrinking = [lead for lead in leads if lead.shrinks()]
        for lead in shrinking:
            if not lead.has_steadied():
                return self.failed(
                    f"{lead.in_words()} It may be a novelty effect. Let the test run for two weeks "
                    "or more, until the later lift is steady and significantly above 0."
                )
        if shrinking:
            message = f"{shrinking[0].in_words()} It has steadied, so expect the later lift."
            return self.passed(message, is_remark=True)
        return self.passed("The lift does not shrink significantly over time.") if leads else None
