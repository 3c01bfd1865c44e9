"""The results of comparing methods: by a replay, a forecast or a simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from replay.levels import LEVEL
from replay.results.base import Answer, Result
from replay.results.readout import Needed, Readout, Verdict

#: The method that savings are measured against.
BASELINE = "ab"
#: With fewer clicks, fitted users are mostly their prior, and no method is named.
AMPLE_CLICKS = 1_000
BINARY_ERROR = "binary error"
#: A figure for each checkpoint.
Points = list[float | None]


def known(number: float) -> float | None:
    """For JSON, which has no number that is not finite."""
    return float(number) if math.isfinite(number) else None


@dataclass(frozen=True)
class SavingAt:
    """A method's saving in a test of one size. None stands for no traffic being enough."""

    impressions: int
    saving: float | None
    low: float | None
    high: float | None


@dataclass(kw_only=True)
class MethodFigures:
    """A figure that does not apply is None. docs/reference.md explains each."""

    checkpoints: list[int]
    #: The method that this one equals here, and whose figures it has.
    same_as: str | None = None
    miss: Points | None = None
    miss_se: Points | None = None
    noise: Points | None = None
    noise_se: Points | None = None
    error: Points | None = None
    error_se: Points | None = None
    #: The error averaged over all impressions of the run.
    mean_error: float | None = None
    mean_error_se: float | None = None
    #: Only results before format 5 have it.
    error_vs_pool: Points | None = None
    error_vs_pool_se: Points | None = None
    forecast_error: Points | None = None
    forecast_error_se: Points | None = None
    variance: Points | None = None
    variance_se: Points | None = None
    relative_variance: Points | None = None
    relative_variance_se: Points | None = None
    coverage: Points | None = None
    coverage_se: Points | None = None
    #: The ends of the coverage's interval at the size of a replay's answer.
    coverage_low: float | None = None
    coverage_high: float | None = None
    decided: Points | None = None
    decided_se: Points | None = None
    decided_wrongly: Points | None = None
    decided_wrongly_se: Points | None = None
    served: Points | None = None
    served_se: Points | None = None
    regret: Points | None = None
    regret_se: Points | None = None
    input_share: float | None = None
    input_share_se: float | None = None
    bias: float | None = None
    bias_low: float | None = None
    bias_high: float | None = None
    expected_error: float | None = None
    expected_error_se: float | None = None
    impressions_to_decide: int | None = None
    days_to_decide: float | None = None
    impressions_needed: int | None = None
    saving: float | None = None
    saving_low: float | None = None
    saving_high: float | None = None
    #: The saving if it had no bias.
    noise_saving: float | None = None
    saves: bool = False
    #: The largest size of a test at which its saving is significant.
    pays_until: int | None = None
    #: Whether its saving is extrapolated, since it did not run to the size of the answer.
    extrapolated: bool = False
    saving_by_size: list[SavingAt] | None = None
    #: Why it has no saving at all. It completes "since".
    why_no_saving: str | None = None

    def final(self, score: str) -> tuple[float | None, float | None]:
        """A score at the last checkpoint, and its standard error."""
        means, errors = getattr(self, score), getattr(self, f"{score}_se")
        return (means[-1], errors[-1]) if means else (None, None)


@dataclass(frozen=True)
class PairedTest:
    """`method` is the one with the lower score."""

    method: str
    other: str
    difference: float | None
    difference_se: float | None
    p: float
    p_holm: float

    @property
    def is_significant(self) -> bool:
        return self.p_holm < LEVEL


@dataclass(frozen=True)
class ReplayTest(PairedTest):
    """Its standard error covers the queries and the repeats, so it speaks of other queries too."""

    #: As `p_holm`, with the repeats as the only source of chance.
    p_holm_same_queries: float


def beaten_by(tests: Sequence[PairedTest], method: str) -> list[str]:
    """The methods whose score is significantly above this one's."""
    return [test.other for test in tests if test.method == method and test.is_significant]


@dataclass(frozen=True)
class MisfitSize:
    estimate: float
    low: float
    high: float
    #: The size that the log could have missed. None if it could have missed any.
    unseen: float | None


@dataclass(frozen=True)
class ByPosition:
    position: list[int]
    logged: list[float]
    logged_se: list[float]
    fitted: list[float]


@dataclass(frozen=True)
class FitQuality:
    """How well the fitted users describe the log."""

    model: str
    clicks: int
    unlogged_items: int
    separable: bool
    click_misfit: MisfitSize
    value_misfit: MisfitSize
    perplexity: float
    baseline_perplexity: float
    click_rate: ByPosition
    mean_value: ByPosition


@dataclass(frozen=True)
class Ties:
    tied: int
    pairs: int


@dataclass(frozen=True)
class LeftOut:
    queries: int
    short_impressions: int
    #: By query, for the nearest misses.
    reasons: dict[str, str]
    #: The impressions that logged other lists than their query's input rankings.
    other_lists: int = 0


@dataclass(frozen=True, kw_only=True)
class Assumption:
    """A test of one of the DIRV paper's assumptions. `holds` is None if the log cannot test it."""

    name: str
    holds: bool | None = None
    #: The relative effect over all queries, with its 95% confidence interval.
    effect: float | None = None
    low: float | None = None
    high: float | None = None
    #: The methods that rest on it.
    methods: list[str]
    #: The queries that break it, the clearest first, and the effect in those alone.
    queries: list[str] = field(default_factory=list)
    effect_in_queries: float | None = None


@dataclass(kw_only=True)
class Advice(Answer):
    #: The method that best picks a leader at a fixed time, and the one that is sure soonest.
    method: str | None = None
    method_to_decide: str | None = None
    #: Where a replay cannot tell: about how many times as much log would.
    more_log: float | None = None
    #: Of a replay since format 6: the impressions for each query that the answer is for, and the
    #: relative difference that A/B detects with those.
    impressions: int | None = None
    lift: float | None = None
    #: Whether the log, and so the test that the answer is for, assigns by "user" or "impression".
    assignment: str | None = None
    #: The lines that serve `method` and read it out.
    how: list[str] | None = None


@dataclass(kw_only=True)
class Study(Result):
    answer: Advice
    queries: int
    noise_floor: float | None
    noise_floor_se: float | None
    methods: Mapping[str, MethodFigures]
    #: By method, why it could not run.
    skipped: dict[str, str]
    ties: Ties
    left_out: LeftOut
    fit: FitQuality | None
    #: The score that savings, `comparisons` and the advice rest on.
    basis: str
    target_error: float | None
    comparisons: list[PairedTest]

    @property
    def impressions(self) -> int:
        return self.settings["impressions"]

    @property
    def forecast_repeats(self) -> int:
        return self.settings.get("forecast_repeats", self.settings["repeats"])

    def has(self, figure: str) -> bool:
        """Whether any method has it."""
        return any(getattr(found, figure) is not None for found in self.methods.values())

    @property
    def methods_run(self) -> dict[str, MethodFigures]:
        return {method: found for method, found in self.methods.items() if not found.same_as}

    def title_of(self, score: str) -> str:
        """What a score is called wherever it is shown."""
        if score == "error" and isinstance(self, Replay | RankerReplay):
            return BINARY_ERROR
        return "RMSE" if score == "miss" else score.replace("_", " ")

    @property
    def has_ample_fit(self) -> bool:
        return self.fit is not None and self.fit.clicks >= AMPLE_CLICKS


@dataclass(kw_only=True)
class Simulation(Study):
    """Of `simulate`. Its `error` is against the exact truth."""


@dataclass(kw_only=True)
class Replay(Study):
    """Of `run`. Its `error` is the binary error. It includes a forecast if it has a `fit`.

    Before format 5 its `basis` was one of the errors, and not the miss.
    """

    #: Tests of the binary error at the end, and of its mean over the run. `p_holm` allows
    #: for the tests of both lists.
    replay_comparisons: list[ReplayTest] = field(default_factory=list)
    replay_mean_comparisons: list[ReplayTest] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)


@dataclass(kw_only=True)
class Forecast(Study):
    """Of `forecast`. It has a `forecast_error`, and no `error`."""


@dataclass(kw_only=True)
class RankerForecast(Forecast):
    """Stored by releases that had `forecast --by ranker`."""

    #: By method: the traffic to find --lift, and why the log refutes it.
    needed: dict[str, Needed]
    refuted: dict[str, str]


@dataclass(kw_only=True)
class VerdictAndAdvice(Verdict, Advice):
    pass


@dataclass(kw_only=True)
class RankerReplay(Readout, Study):
    """Stored by releases that had `run --by ranker`: a read-out, and each estimator's traffic."""

    answer: VerdictAndAdvice
