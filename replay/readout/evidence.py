"""What is known of a test so far: the estimates, and what the checks have found."""

from dataclasses import dataclass
from enum import Enum, auto

from replay.errors import ReplayError
from replay.readout import caveats
from replay.readout.estimators import ESTIMATORS
from replay.readout.estimators.base import Estimator
from replay.readout.loading import ABTest
from replay.results.readout import PER_IMPRESSION, PER_USER, CheckResult
from replay.stats.cells import Measured
from replay.stats.confidence import Confidence


class Failure(Enum):
    """What a failed check does to the answer."""

    #: No winner is named.
    BLOCKS = auto()
    #: The headline goes on with "But…".
    WARNS = auto()
    #: The answer is per user, unless --per says otherwise.
    ANSWERS_PER_USER = auto()
    #: The estimator of the same name decides nothing.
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

    @property
    def result(self) -> CheckResult:
        return CheckResult(self.name, self.failure is None, self.message)


class Evidence:
    def __init__(self, test: ABTest) -> None:
        scope, log = test.scope, test.log
        self.test, self.scope, self.question, self.log = test, scope, scope.question, log
        if scope.question.per == PER_USER and not scope.has_users:
            raise ReplayError(
                f"--per user needs users, and {scope.store.path} has none. Import the log again "
                "with --map user=COLUMN."
            )
        self.confidence = Confidence(log.cells, len(log.names), scope.question.anytime)
        (earners,) = scope.row(f"SELECT count(*) FILTER (total0 <> 0) FROM {test.compared}")
        #: What the log lacks for any answer, if anything.
        self.lacks = caveats.too_small(log.cells, earners, scope.question.metric)
        #: By metric, estimator and `per`.
        self.estimates = {
            metric: {e.name: e.measure(log, metric) for e in ESTIMATORS if e.applies(log, metric)}
            for metric in scope.question.metrics
        }
        self.findings: list[Finding] = []
        self.warnings: list[str] = []

    def failures(self, *kinds: Failure) -> list[Finding]:
        return [finding for finding in self.findings if finding.failure in kinds]

    @property
    def per(self) -> str:
        """What the answer's value is per."""
        usual = PER_USER if self.failures(Failure.ANSWERS_PER_USER) else PER_IMPRESSION
        return self.question.per or usual

    @property
    def estimators(self) -> list[Estimator]:
        """Those that apply to the first metric."""
        return [one for one in ESTIMATORS if one.name in self.estimates[self.question.metric]]

    @property
    def trusted(self) -> list[Estimator]:
        """Those of `estimators` that no check has dropped."""
        dropped = {finding.name for finding in self.failures(Failure.DROPS_ESTIMATOR)}
        return [one for one in self.estimators if one.name not in dropped]

    def deciding(self, verdict: str) -> list[Estimator]:
        """The trusted estimators that may give this verdict. The last one gives it."""
        return [one for one in self.trusted if one.verdict == verdict]

    def measured(self, estimator: Estimator) -> Measured:
        """Of the first metric, as the answer takes it."""
        return self.estimates[self.question.metric][estimator.name][self.per]
