"""The size of the test that a replay answers for, and the repeats that it takes.

A biased method looks good in a test that is too small to decide anything. So by default the size
is that at which A/B detects a given relative difference.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from replay.engine.run_settings import MOST_IMPRESSIONS
from replay.engine.runner import BATCH_REPEATS
from replay.methods.sums import PRECISION, Sums

#: A two-sided test at 5% detects a difference of this many standard errors with 80% power.
DETECTABLE_ERRORS = 2.8
USUAL_LIFT = 0.1
#: Without --impressions, the checkpoints end here, as the paper's do. So do the runs of the methods
#: that need the impression loop.
USUAL_IMPRESSIONS = 5_000
#: By default a replay has about this many runs over all queries, or up to twice as many where they
#: weigh unequally. Its repeats lie within the two bounds.
RUNS, LEAST_REPEATS, MOST_REPEATS = 900, 32, 320
#: A method's saving is not judged in a test that gives each input ranking fewer units than this.
LEAST_UNITS = 30


@dataclass(frozen=True)
class ABBaseline:
    """What the log's own means and variances say of an A/B test. It adds up over queries, each of
    which weighs by its traffic."""

    #: A ranking's squared value, and A/B's mean squared error of a difference times the size.
    value: float = 0.0
    variance: float = 0.0
    #: `variance` again, with each query's part squared; and multiplied by the impressions that it
    #: takes to give each input ranking one unit.
    squared: float = 0.0
    of_units: float = 0.0
    traffic: float = 0.0

    @classmethod
    def of(cls, sums: Sums, weight: float) -> Self:
        value = (sums.values.sum(axis=1) / sums.impressions).mean()
        variance = weight * sums.ab_variance()
        round_of_units = (sums.impressions / sums.units).sum()
        parts = weight * value**2, variance, variance**2, variance * round_of_units, weight
        return cls(*map(float, parts))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(sum, zip(vars(self).values(), vars(other).values(), strict=True)))

    @property
    def varies(self) -> bool:
        """Whether the input rankings have a value, and any chance in it."""
        return self.value > 0 and self.variance > 1e3 * PRECISION * self.value

    @property
    def queries(self) -> float:
        """The number of equal queries that would be as good as these."""
        return self.variance**2 / self.squared if self.varies else math.inf

    @property
    def smallest_test(self) -> float:
        return LEAST_UNITS * self.of_units / self.variance

    def lift_at(self, impressions: float) -> float:
        """The relative difference that A/B detects with so many impressions for each query."""
        return DETECTABLE_ERRORS * math.sqrt(self.variance / self.value / impressions)

    def usual_repeats(self, queries: int) -> int:
        """More where the queries are few, or where a few of them have most of the weight."""
        wanted = min(RUNS / self.queries, 2 * RUNS / queries)
        repeats = BATCH_REPEATS * math.ceil(wanted / BATCH_REPEATS)
        return min(max(repeats, LEAST_REPEATS), MOST_REPEATS)


class AnswerSize(NamedTuple):
    """The impressions for each query that the answer is for, and what A/B detects with those."""

    impressions: int
    lift: float

    @classmethod
    def of(cls, baseline: ABBaseline, impressions: int | None, lift: float | None) -> Self:
        if not baseline.varies:
            return cls(impressions or USUAL_IMPRESSIONS, 0.0)
        if impressions is None:
            lift = lift or USUAL_LIFT
            needed = float(f"{(baseline.lift_at(1) / lift) ** 2:.3g}")
            if (impressions := round(min(max(needed, 1), MOST_IMPRESSIONS))) == round(needed):
                return cls(impressions, lift)
        return cls(impressions, baseline.lift_at(impressions))

    def further_sizes(self, last_checkpoint: int) -> tuple[int, ...]:
        """The sizes past the checkpoints, up to twice the answer's. They are closer near that."""
        steps = [2, 1, 0, -1, -2, -3, *range(-4, -80, -2)]
        sizes = {round(self.impressions * 2 ** (step / 2)) for step in steps}
        return tuple(sorted(size for size in sizes if size > last_checkpoint))
