"""The result of reading out a test."""

from dataclasses import dataclass, field, fields
from typing import Literal

from replay.results.base import Answer, Result

PER_IMPRESSION, PER_USER = "impression", "user"
#: What `per` holds for a ratio of two metrics.
AS_RATIO = "ratio"
Status = Literal["winner", "undecided", "blocked", "invalid", "control"]
#: The estimators that need no more than the test: plain A/B, and the credit of interleaved teams.
PLAIN, BY_TEAMS = "ab", "teams"
DECOMPOSED = "decomposed"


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
class Limit:
    metric: str
    ranker: str
    side: Literal["at_most", "at_least"]
    limit: float
    lift: float | None
    lift_low: float | None
    lift_high: float | None
    state: Literal["kept", "broken", "unproven"]


@dataclass(frozen=True)
class SegmentLift:
    """As `Lift`. Here `value` is the segment's, and `ranker_value` the ranker's."""

    segment: str
    value: str
    impressions: int
    metric: str
    per: str
    estimator: str
    ranker: str
    ranker_value: float
    control_value: float
    difference: float
    low: float | None
    high: float | None
    lift: float | None
    lift_low: float | None
    lift_high: float | None

    @property
    def as_lift(self) -> Lift:
        own = {one.name: getattr(self, one.name) for one in fields(Lift)}
        own["value"] = self.ranker_value
        return Lift(**own)


@dataclass(frozen=True)
class SegmentTest:
    segment: str
    ranker: str
    #: That the lift is the same in all values. None if fewer than two are large enough to tell.
    p: float | None


@dataclass(frozen=True)
class Phase:
    since: str | None
    #: The planned shares, if they are known.
    split: dict[str, float] | None
    impressions: int


@dataclass(frozen=True)
class Paired:
    """One ranker's lift by an A/B estimator and by `decomposed`, with their noise."""

    ranker: str
    plain: float
    decomposed: float
    plain_variance: float
    decomposed_variance: float
    covariance: float


@dataclass(frozen=True)
class Past:
    tests: int
    #: The share of `decomposed`'s lifts that plain A/B has borne out, and its interval.
    pass_through: float | None
    low: float | None
    high: float | None
    #: By folder.
    lifts: dict[str, Paired]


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
    """Plain A/B from that day alone: per impression, for a metric that can be."""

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
    #: The winner by one that does, if that is trusted and its check passes.
    likely_ranker: str | None = None
    per: str = PER_IMPRESSION
    #: The estimators that the two rest on.
    estimator: str | None = None
    likely_estimator: str | None = None
    #: The launch decision. It is None where a fact is `missing`.
    status: Status | None = "undecided"
    #: By fact, how to give it.
    missing: dict[str, str] = field(default_factory=dict)


#: The part that takes all that is not named, and the one for orders that followed no click.
REST, ELSEWHERE = "(rest)", "elsewhere"


@dataclass(frozen=True)
class Part:
    """A share of plain A/B's lift. Those of one `by` and ranker add up to it."""

    by: str
    part: str
    ranker: str
    lift: float
    lift_low: float | None
    lift_high: float | None

    @property
    def is_sure(self) -> bool:
        return (self.lift_low or 0) > 0 or (self.lift_high or 0) < 0


@dataclass(kw_only=True)
class Readout(Result):
    answer: Verdict
    #: What kind of test the log is of. One without two rankers gives a "plan" alone.
    design: Literal["ab", "interleaved", "plan", "by_query"]
    has_users: bool
    control: str | None = None
    #: The ranker that the lifts are against: the control or, if that is not known, the first.
    reference: str | None = None
    rankers: dict[str, Size] = field(default_factory=dict)
    lifts: list[Lift] = field(default_factory=list)
    #: By metric, what the answer and the limits take its value per.
    pers: dict[str, str] = field(default_factory=dict)
    checks: list[CheckResult] = field(default_factory=list)
    #: By estimator.
    needed: dict[str, Needed] = field(default_factory=dict)
    days: list[Day] = field(default_factory=list)
    #: By estimator, for those that have one.
    assumptions: dict[str, str] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    #: The metrics that are an order's value, and count only where a click led to it.
    credited: list[str] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    segments: list[SegmentLift] = field(default_factory=list)
    segment_tests: list[SegmentTest] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    #: For the queries among the parts: by ranker, the start of its most shown list.
    most_shown: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    phases: list[Phase] = field(default_factory=list)
    #: Of the answer's metric, for a later --past.
    paired: list[Paired] = field(default_factory=list)
    past: Past | None = None
    #: By query, the ranking that is surely best, if any is. Only a `QueryReadout` has it.
    best: dict[str, str | None] | None = None

    @property
    def metrics(self) -> list[str]:
        return self.settings["metrics"]

    @property
    def failed(self) -> dict[str, str]:
        """The failed checks' messages, by name."""
        return {check.name: check.message for check in self.checks if not check.passed}

    def per_of(self, metric: str) -> str:
        """In results before format 5, the answer's `per` or else the first that the metric has."""
        if metric in self.pers:
            return self.pers[metric]
        pers = [row.per for row in self.lifts if row.metric == metric]
        return self.answer.per if self.answer.per in pers or not pers else pers[0]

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
