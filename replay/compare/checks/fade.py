"""`fade`: whether a lift is wearing off, as one from novelty does."""

from scipy.special import ndtri

from replay.compare.checks.base import Check
from replay.compare.days import CALENDAR, TENURE, days_spanned
from replay.compare.evidence import Evidence, Failure, Finding
from replay.levels import CHECK_LEVEL, Z_95
from replay.results.wording import percent
from replay.stats.cells import Measured
from replay.stats.timeline import Course

#: Only a test of two weeks has a later part with every weekday. It may lack part of a day.
TWO_WEEKS = 13.5


def _gain(evidence: Evidence, course: Course, measured: Measured) -> float:
    """The ranker's lead, in standard errors."""
    return evidence.as_gain(measured).z(course.ranker, course.control)


def _shrinks(evidence: Evidence, course: Course) -> bool:
    """A ranker that never led has no lift that could fade."""
    has_led = (
        evidence.winner == course.ranker
        or _gain(evidence, course, course.over(~course.later)) > Z_95
    )
    return has_led and _gain(evidence, course, course.shrinking()) > ndtri(1 - CHECK_LEVEL)


def _has_steadied(evidence: Evidence, course: Course) -> bool:
    """The later lift is surely above 0, and its own trend would keep it there for as long again.
    In a young test, that too must be sure."""
    later = evidence.as_gain(course.over(course.later))
    if not evidence.confidence.beats(later, course.ranker, course.control):
        return False
    is_young = (days_spanned(evidence.test) or 0) < TWO_WEEKS
    return _gain(evidence, course, course.carried_on(spans=1)) > (Z_95 if is_young else 0)


def _in_words(evidence: Evidence, course: Course, clock: str) -> str:
    lifts = [
        evidence.confidence.relative(course.over(steps), course.ranker, course.control)[0]
        for steps in (~course.later, course.later)
    ]
    first, later = ("unbounded" if lift is None else percent(lift) for lift in lifts)
    when = course.timeline.when
    days = when[course.later].min() - (when.min() if clock == CALENDAR else 0)
    whose = "the test's" if clock == CALENDAR else "a user's"
    start = "day" if days == 1 else f"{days} days"
    name = evidence.log.names[course.ranker]
    return f"The lift of {name} is {first} in {whose} first {start}, and {later} after that."


class Fade(Check):
    name = "fade"
    failure = Failure.BLOCKS
    doubt = "the lift is fading"

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.could_launch or evidence.timelines is None:
            return None
        courses = {
            clock: Course(
                evidence.timelines.timeline(clock, evidence.per),
                evidence.leader,
                evidence.log.control,
            )
            for clock in (CALENDAR, TENURE)
        }
        courses = {clock: course for clock, course in courses.items() if course.has_steps}
        shrinking = [clock for clock, course in courses.items() if _shrinks(evidence, course)]
        for clock in shrinking:
            if not _has_steadied(evidence, courses[clock]):
                return self.failed(
                    f"{_in_words(evidence, courses[clock], clock)} It may be novelty. Let the test "
                    "run for two weeks or more, until the later lift is steady and surely above 0."
                )
        if shrinking:
            both = _in_words(evidence, courses[shrinking[0]], shrinking[0])
            evidence.remarks.append(message := f"{both} It has steadied, so expect the later lift.")
            return self.passed(message)
        return self.passed("The lift does not clearly shrink over time.") if courses else None
