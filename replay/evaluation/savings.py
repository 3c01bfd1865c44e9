"""A replay's own figures for each method: its RMSE, noise, bias and coverage, and its saving."""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtri

from replay.arrays import Floats
from replay.engine.run_settings import RunSettings
from replay.evaluation.errors import Evaluation, of_value
from replay.evaluation.size import ABBaseline, AnswerSize
from replay.levels import LEVEL, POWER, Z_95
from replay.results.study import BASELINE, SavingAt, known
from replay.stats.coverage import Coverage, share_held
from replay.stats.curves import saving
from replay.stats.spread import Estimate
from replay.stats.squared_errors import (
    AB,
    LEAST_SPLITS,
    RUNS_OF_A_SPLIT,
    VALUE,
    SquaredErrors,
    interpolated,
)

#: Curves are read at so many sizes for each doubling. A method that needs more than so many
#: doublings of the answer's size counts as never reaching A/B's error.
STEPS, MOST_DOUBLINGS = 16, 16
#: In a test of this size, a candidate's impressions are seldom drawn twice.
AMPLE_SIZE = 500
#: The standard errors by which a test's expected result passes its threshold, for 80% power.
Z_80 = ndtri(POWER)


def _root(square: Estimate) -> tuple[list[float | None], list[float | None]]:
    """The root and its standard error. Near 0 that is how far one error raises the root."""
    root = np.sqrt(square.mean)
    return [*map(known, root)], [*map(known, np.sqrt(square.mean + square.error) - root)]


@dataclass(frozen=True)
class Savings:
    settings: RunSettings
    errors: SquaredErrors
    coverage: Coverage
    baseline: ABBaseline
    size: AnswerSize

    @property
    def rivals(self) -> list[str]:
        """The methods that are set against A/B."""
        return [method for method in of_value(self.settings) if method != BASELINE]

    @property
    def strict(self) -> float:
        """The level of the interval that must lie above 0. That makes a one-sided test at 5% with
        Bonferroni's correction for the rivals, and is never laxer than the interval shown."""
        return 2 * LEVEL / max(len(self.rivals), 2)

    def _number(self, method: str) -> int:
        return of_value(self.settings).index(method)

    def _sizes(self, around: float) -> Floats:
        """Rising sizes from the first checkpoint on, of which `around` is one."""
        first = min(math.floor(STEPS * math.log2(self.settings.sizes[0] / around)), 0)
        return around * 2 ** (np.arange(first, STEPS * MOST_DOUBLINGS) / STEPS)

    def _ample(self, method: str) -> float:
        """A size for which the log has enough of every ranking that the method may show."""
        recipe = self.settings.methods[self.settings.names.index(method)]
        return math.inf if recipe.from_sums else max(AMPLE_SIZE, self.baseline.smallest_test)

    def saving(self, method: str, level: float = LEVEL, size: float = 0) -> list[float]:
        """The saving and the ends of its interval, at the answer's size unless another is given.

        Minus infinity stands for a method that never reaches A/B's error at that size.
        """
        size = size or self.size.impressions
        sizes = self._sizes(size)
        ab_sizes, ample = np.full(len(sizes), size), self._ample(method)
        ratio = self.errors.over_ab(self._number(method), sizes, ab_sizes, level, ample)
        return [saving(sizes, one - 1, size) for one in (ratio.estimate, ratio.high, ratio.low)]

    def saving_by_size(self, method: str) -> list[SavingAt]:
        """For tests from a sixteenth of the answer's size to four times it."""
        sizes = {round(self.size.impressions * 2 ** (step / 2)) for step in range(-8, 5)}
        least = min(max(self.baseline.smallest_test, self.settings.sizes[0]), self.size.impressions)
        return [
            SavingAt(size, *map(known, self.saving(method, size=size)))
            for size in sorted(sizes)
            if size >= least
        ]

    def noise_saving(self, method: str) -> float:
        """The saving if the method had no bias."""
        size = self.size.impressions
        errors = self.errors.at(self._sizes(size))
        noise, target = errors.noise(self._number(method)), errors.pick(AB, 1 / size)
        return saving(errors.sizes, errors.total(noise) / errors.total(target) - 1, size)

    def saves(self, method: str) -> bool:
        """Whether its saving is significant after the correction."""
        return self.saving(method, self.strict)[1] > 0

    def pays_until(self, method: str) -> int | None:
        """The largest size at which its saving is significant, rounded down to three figures."""
        sizes = self._sizes(self.size.impressions)
        ratio = self.errors.over_ab(self._number(method), sizes, sizes, self.strict)
        paying = sizes[(ratio.high < 1) & (sizes >= self.baseline.smallest_test)]
        if not len(paying):
            return None
        unit = 10 ** max(math.floor(math.log10(paying[-1])) - 2, 0)
        largest = round(paying[-1]) // unit * unit
        return max(largest, self.size.impressions) if self.saves(method) else largest

    def with_repeats(self, times: int) -> "Savings":
        """The savings that so many times the repeats would show, if they gave the same means."""
        return replace(self, errors=self.errors.with_repeats(times))

    def more_log(self, method: str) -> float:
        """How many times the log would show a saving with 80% power, if the method has no bias.

        The bias² that a log cannot rule out falls as 1 over its size, and has to fall below the
        noise² that the method saves.
        """
        size, number = np.array([float(self.size.impressions)]), self._number(method)
        errors = self.errors.at(size)
        saved = (errors.sums.figures[0, AB] - errors.sums.figures[0, 2 + number]) / size[0]
        trace, moment = errors.sums.trace[0, number], errors.sums.trace_moment[0, number]
        if saved <= 0:
            return math.inf
        z, error = -ndtri(self.strict / 2), math.sqrt(2 * moment)
        skew = 2 * z**2 * moment / (trace or math.inf)
        return (skew + math.hypot(skew, z * error) + Z_80 * error) / saved

    def figures(self, method: str) -> dict[str, Any]:
        """The method's fields of `MethodFigures`."""
        number, size = self._number(method), np.array([float(self.size.impressions)])
        errors, fields = self.errors.at(self.settings.checkpoints.astype(float)), dict[str, Any]()
        noise, value = errors.noise(number), errors.pick(VALUE)
        fields["noise"], fields["noise_se"] = _root(errors.estimate(noise, value))
        fields["miss"], fields["miss_se"] = _root(
            errors.estimate(noise + errors.bias(number), value)
        )
        at_size = self.errors.at(size)
        bias = np.sqrt(at_size.squared_bias(number, LEVEL))[:, 0]
        fields["bias"], fields["bias_low"], fields["bias_high"] = map(known, bias)

        held = np.array(self.coverage.interval())[:, :, number]
        estimate, low, high = held[:, : len(self.settings.checkpoints)]
        fields["coverage"] = [*map(known, estimate)]
        fields["coverage_se"] = [*map(known, (high - low) / (2 * Z_95))]
        ends = interpolated(held[1:].T, self.settings.sizes, size)[0]
        # Where each query's bias is lost in its chance, only the pooled one bounds the coverage.
        of_value = at_size.total(at_size.pick(VALUE))
        claimed = at_size.sums.claimed[:, number] / size / of_value
        pooled = share_held(claimed, at_size.total(at_size.noise(number)) / of_value, bias[2:] ** 2)
        ends[0] = min(ends[0], pooled)
        fields["coverage_low"], fields["coverage_high"] = map(known, ends)
        if method == BASELINE:
            return fields | dict.fromkeys(("bias", "bias_low", "bias_high"), 0.0)
        if self.errors.splits >= LEAST_SPLITS and self.baseline.varies:
            saved = map(known, self.saving(method))
            fields |= dict(zip(("saving", "saving_low", "saving_high"), saved, strict=True))
            fields["saving_by_size"] = self.saving_by_size(method)
            fields["noise_saving"] = known(self.noise_saving(method))
            fields["saves"], fields["pays_until"] = self.saves(method), self.pays_until(method)
        runs_to_size = (
            self.settings.methods[self.settings.names.index(method)].from_sums is not None
        )
        fields["extrapolated"] = (
            not runs_to_size and self.size.impressions > self.settings.impressions
        )
        return fields

    def differences(self) -> tuple[list[tuple[str, str]], Estimate]:
        """Each pair of methods, the one with the lower RMSE first, and the gap in their RMSEs at
        the answer's size."""
        errors = self.errors.at(np.array([float(self.size.impressions)]))
        value, names = errors.pick(VALUE), of_value(self.settings)
        weights = {m: errors.noise(n) + errors.bias(n) for n, m in enumerate(names)}
        roots = {
            m: math.sqrt(errors.total(w)[0] / errors.total(value)[0]) for m, w in weights.items()
        }
        pairs = [*combinations(sorted(names, key=roots.__getitem__), 2)]
        gaps = np.array([errors.estimate(weights[a] - weights[b], value) for a, b in pairs])
        mean, error, freedom = gaps.reshape(-1, 3).T
        both = (
            np.array([roots[a] + roots[b] for a, b in pairs]) + 1e-100
        )  # a² − b² = (a − b)(a + b).
        return pairs, Estimate(mean / both, error / both, freedom)


def savings_of(
    evaluation: Evaluation, settings: RunSettings, baseline: ABBaseline, size: AnswerSize
) -> Savings | None:
    """There are none without a whole split of the log, or without any value."""
    if not (baseline.value and evaluation.errors and evaluation.coverage):
        return None
    splits, sizes = settings.repeats // RUNS_OF_A_SPLIT, settings.sizes.astype(float)
    errors = SquaredErrors(evaluation.errors, sizes, splits, baseline.queries)
    return Savings(settings, errors, evaluation.coverage, baseline, size)
