"""The result of screening rankers that no user has seen."""

from dataclasses import dataclass, field

from replay.results.base import Answer, Result
from replay.results.readout import CheckResult


@dataclass(frozen=True)
class Proposal:
    ranker: str
    #: Predicted, per impression. None where the log cannot tell.
    lift: float | None = None
    lift_low: float | None = None
    lift_high: float | None = None
    #: The share of its predicted value from items that were never shown.
    unseen: float | None = None
    #: The impressions of an even A/B test that would find that lift four times in five.
    needed: int | None = None
    #: Why it has no figure, where the cause is its own.
    reason: str | None = None


@dataclass(frozen=True)
class Exploring:
    #: Of the impressions, and of the value that the log would have had without it.
    share: float
    cost: float
    cost_se: float


@dataclass(kw_only=True)
class Shortlist(Answer):
    #: The proposals whose interval lies above 0, best first.
    promising: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Screening(Result):
    answer: Shortlist
    control: str
    impressions: int
    proposals: list[Proposal]
    checks: list[CheckResult]
    exploring: Exploring | None
    credited: list[str]
