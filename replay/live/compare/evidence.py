"""What is known of a test so far: the estimates, and what the checks have found."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from replay.errors import ReplayError
from replay.live.compare.days import Timelines
from replay.live.compare.estimators import ESTIMATORS
from replay.live.compare.estimators.base import Estimator
from replay.live.compare.loading import ABTest
from replay.live.compare.sufficiency import too_small
from replay.live.compare.totals import total_column
from replay.results.readout import AS_RATIO, PER_IMPRESSION, PER_USER, CheckResult, Lift, Past
from replay.results.wording import measure, with_interval
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence

#: What a lift is of: its metric, its `per` and its estimator.
Estimated = tuple[str, str, str]


class Failure(Enum):
    """What a failed check does to the answer."""

    #: No winner is named, and the status is "invalid": the log cannot be trusted.
    INVALIDATES = auto()
    #: No winner is named, and the status is "blocked": the leader does harm elsewhere.
    BLOCKS = auto()
    #: No winner is named, not even the control, and the status is "undecided".
    WITHHOLDS = auto()
    #: It is too soon for a launch, and the status is "undecided". The control may still win.
    DELAYS = auto()
    #: The headline goes on with "But…".
    WARNS = auto()
    #: The answer is per user, unless --per says otherwise.
    ANSWERS_PER_USER = auto()
    #: The finding's `estimator` decides nothing.
    DROPS_ESTIMATOR = auto()


@dataclass(frozen=True)
class Finding:
    """The outcome of one check."""

    name: str
    message: str
    #: None if it passed.
    failure: Failure | None = None
    #: The failure in a few words, for the headline.
    doubt: str = ""
    estimator: str | None = None
    #: Whether the message goes with any answer, though the check passed.
    is_remark: bool = False

    @property
    def result(self) -> CheckResult:
        return CheckResult(self.name, self.failure is None, self.message)


def lift_rows(
    measured: Measured, confidence: Confidence, names: list[str], control: int, of: Estimated
) -> list[Lift]:
    """A row for each ranker but the control."""
    values, rows = measured.values.tolist(), []
    for ranker in (ranker for ranker in range(len(names)) if ranker != control):
        absolute = confidence.interval(measured, ranker, control)
        relative = confidence.relative(measured, ranker, control)
        rows.append(Lift(*of, names[ranker], values[ranker], values[control], *absolute, *relative))
    return rows


class Evidence:
    def __init__(self, test: ABTest) -> None:
        scope, log = test.scope, test.log
        self.test, self.scope, self.question, self.log = test, scope, scope.question, log
        if scope.question.per == PER_USER and not scope.has_users:
            raise ReplayError(
                f"--per user needs users, and {scope.store.path} has none. Import the log again "
                "with --map user=COLUMN."
            )
        if scope.question.per not in (None, *scope.first.pers) and AS_RATIO not in scope.first.pers:
            raise ReplayError(
                f"{scope.first.name} is per {scope.first.pers[0]} only. Leave --per out."
            )
        self.past: Past | None = None
        self.confidence = Confidence(log.cells, len(log.names), scope.anytime)
        total = total_column(scope)
        earners = scope.db.value(f"SELECT count(*) FILTER ({total} <> 0) FROM {test.compared}")
        #: What the log lacks for any answer, if anything.
        self.lacks = too_small(log.cells, earners, scope.question.metric)
        #: By metric, estimator and `per`.
        self.estimates = {
            metric: {e.name: e.measure(log, metric) for e in ESTIMATORS if e.applies(log, metric)}
            for metric in scope.question.metrics
        }
        self.findings: list[Finding] = []
        self.warnings: list[str] = []

    def failures(self, *kinds: Failure) -> list[Finding]:
        return [finding for finding in self.findings if finding.failure in kinds]

    def per_of(self, metric: str) -> str:
        """What a metric's value is per, in the answer."""
        usual = PER_USER if self.failures(Failure.ANSWERS_PER_USER) else PER_IMPRESSION
        wanted, pers = self.question.per or usual, self.log.pers(metric)
        is_asked_so = metric == self.question.metric and self.question.per
        if self.scope.asked[metric].is_rate and not is_asked_so:
            return PER_IMPRESSION
        return wanted if wanted in pers else pers[0]

    @cached_property
    def timelines(self) -> Timelines | None:
        return Timelines(self.test) if self.scope.store.has_time else None

    @property
    def per(self) -> str:
        return self.per_of(self.question.metric)

    @property
    def estimators(self) -> list[Estimator]:
        """Those that apply to the first metric."""
        return [one for one in ESTIMATORS if one.name in self.estimates[self.question.metric]]

    @property
    def trusted(self) -> list[Estimator]:
        """Those of `estimators` that no check has dropped."""
        dropped = {finding.estimator for finding in self.failures(Failure.DROPS_ESTIMATOR)}
        return [one for one in self.estimators if one.name not in dropped]

    def deciding(self, verdict: str) -> list[Estimator]:
        """The trusted estimators that may give this verdict. The last one gives it."""
        return [one for one in self.trusted if one.verdict == verdict]

    def measured(self, estimator: Estimator) -> Measured:
        """Of the first metric, as the answer takes it."""
        return self.estimates[self.question.metric][estimator.name][self.per]

    def as_gain(self, measured: Measured) -> Measured:
        """An estimate of the first metric, turned so that more is better."""
        return -measured if self.scope.first.lower_is_better else measured

    def winner_by(self, measured: Measured, confidence: Confidence | None = None) -> int | None:
        control = self.log.control if self.test.knows_control else None
        return (confidence or self.confidence).winner(self.as_gain(measured), control)

    def sure(self, metric: str) -> tuple[str, Measured]:
        """The estimator that the answer rests on without any assumption, and its estimate."""
        estimator = self.deciding("sure")[-1].name
        return estimator, self.estimates[metric][estimator][self.per_of(metric)]

    def lifts(self, metric: str, estimator: str, per: str) -> dict[str, Lift]:
        """By ranker."""
        measured, log = self.estimates[metric][estimator][per], self.log
        rows = lift_rows(
            measured, self.confidence, log.names, log.control, (metric, per, estimator)
        )
        return {row.ranker: row for row in rows}

    def sure_lifts(self, metric: str) -> dict[str, Lift]:
        return self.lifts(metric, self.sure(metric)[0], self.per_of(metric))

    @property
    def winner(self) -> int | None:
        """By the first metric, before any check has its say."""
        return self.winner_by(self.sure(self.question.metric)[1])

    @property
    def contenders(self) -> list[int]:
        """The rankers that might be launched: one that has won, or else all but the control."""
        winner = self.winner
        return self.log.challengers if winner is None or winner == self.log.control else [winner]

    @property
    def could_launch(self) -> bool:
        """Whether there is a launch for a check to guard."""
        return self.test.knows_control and not self.lacks and self.winner != self.log.control

    @property
    def leader(self) -> int:
        """The best of the `contenders`."""
        values = self.as_gain(self.sure(self.question.metric)[1]).values
        return max(self.contenders, key=lambda ranker: values[ranker])

    def in_words(self, row: Lift, label: str = "") -> str:
        """As in "dwell per user by +3.0% (+1.0% to +5.0%)"."""
        return f"{measure(row.metric, row.per, self.scope.credited)} by {with_interval(row, label)}"
