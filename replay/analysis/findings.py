"""What reading out a test finds, as the fields of summary.json. docs/results.md describes them."""

from dataclasses import asdict, dataclass, field
from typing import Any

from replay.analysis.days import Day
from replay.analysis.estimators.base import Check
from replay.analysis.lifts import Lift
from replay.analysis.planning import Needed
from replay.analysis.question import PER_IMPRESSION
from replay.selection.arms import Size


@dataclass(frozen=True)
class Answer:
    headline: str
    reasons: list[str]
    #: The winner by an estimator that assumes nothing about users.
    ranker: str | None = None
    #: The winner by one that does, and whose check passes.
    likely_ranker: str | None = None
    per: str = PER_IMPRESSION
    #: The estimators that the two rest on.
    estimator: str | None = None
    likely_estimator: str | None = None


@dataclass
class Findings:
    control: str | None = None
    rankers: dict[str, Size] = field(default_factory=dict)
    lifts: list[Lift] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    needed: dict[str, Needed] = field(default_factory=dict)
    days: list[Day] = field(default_factory=list)
    #: By estimator, for those that have one.
    assumptions: dict[str, str] = field(default_factory=dict)
    answer: Answer = Answer("", [])
    counts: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def failed(self, *names: str) -> list[Check]:
        return [check for check in self.checks if check.name in names and not check.passed]

    def as_fields(self) -> dict[str, Any]:
        return asdict(self) | {"rankers": {n: size._asdict() for n, size in self.rankers.items()}}
