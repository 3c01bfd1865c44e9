"""The result of reading out a test."""

from dataclasses import dataclass, field
from typing import Literal

from replay.results.base import Answer, Result

PER_IMPRESSION, PER_USER = "impression", "user"
#: The estimators that need no more than the test: plain A/B, and the credit of interleaved teams.
PLAIN, BY_TEAMS = "ab", "teams"


@dataclass(frozen=True)
class Size:
    impressions: int
    #: Users or, in a log without them, impressions.
    units: int


@dataclass(frozen=True)
class Lift:
    """What a log cannot bound is None."""

    metric: str
    per: str
    estimator: str
    ranker: str
    value: float
    control_value: float
    difference: float
    low: float | None
    high: float | None
    lift: float | None
    lift_low: float | None
    lift_high: float | None


@dataclass(frozen=True)
class CheckResult:
    name: str
    passed: bool
    message: str


@dataclass(frozen=True)
class Needed:
    #: Of all rankers together. None if the log shows no value, or no noise, to go by.
    impressions: int | None
    days: float | None


@dataclass(frozen=True)
class Day:
    """Plain A/B per impression, from that day's impressions alone, without any --cap."""

    day: str
    ranker: str
    impressions: int
    lift: float | None
    lift_low: float | None
    lift_high: float | None


@dataclass(kw_only=True)
class Verdict(Answer):
    #: The winner by an estimator that assumes nothing about users.
    ranker: str | None = None
    #: The winner by one that does, and whose check passes.
    likely_ranker: str | None = None
    per: str = PER_IMPRESSION
    #: The estimators that the two rest on.
    estimator: str | None = None
    likely_estimator: str | None = None


@dataclass(kw_only=True)
class Readout(Result):
    answer: Verdict
    #: What kind of test the log is of. One without two rankers gives a "plan" alone.
    design: Literal["ab", "interleaved", "plan", "by_query"]
    has_users: bool
    control: str | None = None
    rankers: dict[str, Size] = field(default_factory=dict)
    lifts: list[Lift] = field(default_factory=list)
    checks: list[CheckResult] = field(default_factory=list)
    #: By estimator.
    needed: dict[str, Needed] = field(default_factory=dict)
    days: list[Day] = field(default_factory=list)
    #: By estimator, for those that have one.
    assumptions: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    #: By query, the ranking that is surely best, if any is. Only a `QueryReadout` has it.
    best: dict[str, str | None] | None = None

    @property
    def metrics(self) -> list[str]:
        return self.settings["metrics"]

    @property
    def failed(self) -> dict[str, str]:
        """The failed checks' messages, by name."""
        return {check.name: check.message for check in self.checks if not check.passed}

    def lifts_of(self, metric: str, per: str, *estimators: str | None) -> list[Lift]:
        return [
            row
            for row in self.lifts
            if (row.metric, row.per) == (metric, per) and row.estimator in estimators
        ]


@dataclass(frozen=True)
class QueryResult:
    query: str
    impressions: int
    estimates: dict[str, float]
    leader: str
    #: Its lead over the next input ranking, and the interval of that.
    lead: float
    low: float | None
    high: float | None
    is_sure: bool


@dataclass(kw_only=True)
class QueryReadout(Readout):
    by_query: list[QueryResult]
