"""A method's mean squared error in a replay, as noise and bias, and how well the log shows them.

A split cuts the log in two, and a method runs twice on each half. With e for a run's estimate less
its half's exact mean,

    noise² = (e₁ − e₂)² / 2,    bias² = mean e on one half × mean e on the other

Both are of the differences between input rankings, averaged over their pairs. Queries are summed
with weights, and only the sums are divided by each other.

Chance enters in two ways:

- That of the runs shows among the splits.
- That of the log does not, since all splits share it. The method's mean error is its bias b plus
  some ε that this log happens to have. But half the gap between the halves varies as ε does
  (balanced half-samples). With Σ for its covariance, the estimate of bias² has the variance
  2 tr Σ² + 4 b'Σb. That is taken to be 2 λ tr Σ + 4 λ bias², where λ = tr Σ² / tr Σ. The log's
  chance in noise² shows likewise, in how the method's own variances differ between the halves.

The queries are taken as they are: the figures speak of a test on these, with this mix of traffic.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtrit

from replay.arrays import Counts, Floats
from replay.stats.spread import Estimate

#: A split has two halves, and a method runs twice on each. One split shows no chance.
RUNS_OF_A_SPLIT, LEAST_SPLITS = 4, 2
#: A method that adapts also adapts to the chance in a small pool, and so errs by more than it would
#: live. Up to this share of tr Σ is put down to that.
ADAPTED = 0.5
#: The first two figures: the squared value of a ranking, and A/B's noise² times the size.
VALUE, AB = 0, 1


class Interval(NamedTuple):
    """An estimate with its confidence interval. Each is a number, or an array by size."""

    estimate: Floats
    low: Floats
    high: Floats


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


class QueryErrors(NamedTuple):
    """The errors of one query's runs. Noise² is multiplied by the size at which it was measured,
    and so are the variances. A figure that stays the same is then one that is extrapolated."""

    #: By size and method, the impressions at which its figures were measured.
    sizes: Counts
    #: By split, size and method.
    noise: Floats
    bias: Floats
    #: By size and method: the variance that the method gave its own differences, tr Σ, and λ.
    claimed: Floats
    trace: Floats
    eigenvalue: Floats
    #: By size, method and pair of input rankings.
    pair_bias: Floats
    #: By split: A/B's noise², and half its relative gap between the halves.
    ab: Floats
    ab_gap: Floats
    #: By split, size and method: that gap for the method's own variances, or 0 without any.
    claimed_gap: Floats

    @classmethod
    def of(cls, errors: Floats, claimed: Floats, ab: Floats, sizes: Counts) -> Self:
        """`errors` is by run, size, method and input ranking, `claimed` by the first three, and
        `ab` by run. `sizes` is by size and method: the impressions behind each error."""
        splits, inputs = len(errors) // RUNS_OF_A_SPLIT, errors.shape[-1]

        def by_half(by_run: Floats) -> Floats:
            return by_run[: splits * RUNS_OF_A_SPLIT].reshape(splits, 2, 2, *by_run.shape[1:])

        def relative_gap(by_run: Floats) -> Floats:
            one, other = by_half(by_run).mean(axis=2).swapaxes(0, 1)
            with np.errstate(invalid="ignore"):
                return np.nan_to_num((one - other) / (one + other))

        # So scaled, a sum of squares is the mean square over all pairs of input rankings.
        errors = by_half(errors - errors.mean(axis=-1, keepdims=True)) * np.sqrt(2 / (inputs - 1))
        gaps, (one, other) = errors[:, :, 0] - errors[:, :, 1], errors.mean(axis=2).swapaxes(0, 1)
        cross = np.moveaxis(one, 0, -1) @ np.moveaxis(other, 0, -2) / splits * (inputs - 1) / 2
        i, j = np.triu_indices(inputs, 1)
        trace, eigenvalue = _log_chance((one - other) / 2, gaps)
        return cls(
            sizes=sizes,
            noise=(gaps**2).sum(axis=-1).mean(axis=1) / 2 * sizes,
            bias=(one * other).sum(axis=-1),
            claimed=claimed.mean(axis=0) * sizes,
            trace=trace,
            eigenvalue=eigenvalue,
            pair_bias=cross[..., i, i] + cross[..., j, j] - cross[..., i, j] - cross[..., j, i],
            ab=by_half(ab).mean(axis=(1, 2)),
            ab_gap=relative_gap(ab),
            claimed_gap=relative_gap(claimed),
        )

    @property
    def least_noise(self) -> Floats:
        """By size and method: its noise², less what adapting to the pool may have added. That is no
        less than the method itself claims."""
        noise = self.noise.mean(axis=0)
        return np.clip(
            np.nan_to_num(self.claimed), noise - ADAPTED * self.trace * self.sizes, noise
        )

    def unbiased(self, method: int) -> Self:
        """The same errors, with a method's bias known to be 0."""
        names = "bias", "trace", "eigenvalue", "pair_bias"
        bias, trace, eigenvalue, pair_bias = (getattr(self, name).copy() for name in names)
        bias[..., method] = trace[:, method] = eigenvalue[:, method] = pair_bias[:, method] = 0
        return self._replace(bias=bias, trace=trace, eigenvalue=eigenvalue, pair_bias=pair_bias)


def _log_chance(between_halves: Floats, between_runs: Floats) -> tuple[Floats, Floats]:
    """By size and method, tr Σ and λ."""
    splits, inputs = len(between_halves), between_halves.shape[-1]
    # A split's estimate of Σ is the outer product of half the gap between its halves, less the
    # quarter of the runs' noise that this gap holds too.
    vectors = np.moveaxis(
        np.concatenate([between_halves[:, None], between_runs], 1), (0, 1), (2, 3)
    )
    signs = np.array([1, -1 / 16, -1 / 16])
    flat = vectors.reshape(*vectors.shape[:2], -1, inputs)
    summed = flat.swapaxes(-1, -2) @ (flat * np.tile(signs, splits)[:, None])
    own = ((vectors @ vectors.swapaxes(-1, -2)) ** 2 * _outer(signs)).sum(axis=(2, 3, 4))
    squared = ((summed**2).sum(axis=(-2, -1)) - own) / max(splits * (splits - 1), 1)
    trace = (np.trace(summed, axis1=-2, axis2=-1) / splits).clip(0)
    return trace, np.clip(squared, trace**2 / (inputs - 1), trace**2) / (trace + 1e-300)


def interpolated(by_size: Floats, known: Counts, sizes: Floats) -> Floats:
    """Figures at other sizes: linear in the log of the size, and constant past the known ones."""
    place = np.interp(np.log(sizes), np.log(known), np.arange(len(known)))
    before = place.astype(int)
    share = (place - before).reshape(-1, *[1] * (by_size.ndim - 1))
    return by_size[before] * (1 - share) + by_size[np.minimum(before + 1, len(known) - 1)] * share


@dataclass(frozen=True)
class ErrorSums:
    """Weighted sums over queries. The first axis of every array is the size."""

    #: `VALUE`, `AB`, each method's noise² times the size, and each method's bias².
    figures: Floats
    #: By two figures: their covariance from the runs, and that of the noise from the log.
    of_runs: Floats
    of_log: Floats
    #: By method, as in `QueryErrors`.
    claimed: Floats
    least_noise: Floats
    #: By method: tr Σ and a positive bias², and each of them times λ.
    trace: Floats
    trace_moment: Floats
    positive_bias: Floats
    bias_moment: Floats

    @classmethod
    def of(cls, errors: QueryErrors, value: float, weight: float, plain: int | None) -> Self:
        """The sums of one query. `plain` is the method that is A/B itself, if any is."""
        (splits, sizes, _), noise, gap = errors.noise.shape, errors.noise.copy(), errors.claimed_gap
        ab, ab_gap = (np.tile(x[:, None, None], (1, sizes, 1)) for x in (errors.ab, errors.ab_gap))
        if plain is not None:
            gap = gap.copy()
            noise[..., plain], gap[..., plain] = ab[..., 0], ab_gap[..., 0]
        by_split = weight * np.concatenate([0 * ab + value**2, ab, noise, errors.bias], axis=-1)
        figures = by_split.mean(axis=0)
        gaps = figures * np.concatenate([0 * ab, ab_gap, gap, 0 * errors.bias], axis=-1)

        def summed_products(rows: Floats) -> Floats:
            return np.moveaxis(rows, 0, -1) @ np.moveaxis(rows, 0, -2)

        trace, bias = weight * errors.trace, weight * errors.bias.mean(axis=0).clip(0)
        return cls(
            figures=figures,
            of_runs=summed_products(by_split - figures) / (splits * (splits - 1) or np.nan),
            of_log=summed_products(gaps) / splits,
            claimed=weight * np.nan_to_num(errors.claimed, posinf=0),
            least_noise=weight * errors.least_noise,
            trace=trace,
            trace_moment=trace * weight * errors.eigenvalue,
            positive_bias=bias,
            bias_moment=bias * weight * errors.eigenvalue,
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class SquaredErrors:
    """The methods' errors over all queries, at any size of the test."""

    sums: ErrorSums
    sizes: Floats
    splits: int
    #: The number of equal queries that would be as good as these.
    queries: float

    @property
    def methods(self) -> int:
        return self.sums.trace.shape[1]

    def at(self, sizes: Floats) -> Self:
        """Past the last size that a method ran to, its noise² falls as 1 / n and its bias stays."""
        known = self.sizes.astype(int)
        found = (interpolated(getattr(self.sums, f.name), known, sizes) for f in fields(self.sums))
        return replace(self, sums=ErrorSums(*found), sizes=np.asarray(sizes, float))

    def with_repeats(self, times: float) -> Self:
        """What so many times the repeats would leave of the chance in the runs."""
        sums = replace(self.sums, of_runs=self.sums.of_runs / times)
        return replace(self, sums=sums, splits=round(self.splits * times))

    def pick(self, figure: int, factor: Floats | float = 1.0) -> Floats:
        """By size, the weights that take one figure times a factor."""
        weights = np.zeros(self.sums.figures.shape)
        weights[:, figure] = factor
        return weights

    def noise(self, method: int) -> Floats:
        """The weights that give a method's noise². `bias` is alike."""
        return self.pick(2 + method, 1 / self.sizes)

    def bias(self, method: int) -> Floats:
        return self.pick(2 + self.methods + method)

    def total(self, weights: Floats) -> Floats:
        """By size, the weighted sum of the figures. A negative bias² counts as 0."""
        return (weights * self.sums.figures.clip(0)).sum(axis=1)

    def _eigenvalues(self) -> Floats:
        """By size and method, λ for the sum over queries. It is larger if the bias lies in the
        queries that weigh most."""
        sums = self.sums
        of_bias = sums.bias_moment / (sums.positive_bias + sums.trace + 1e-300)
        return np.maximum(sums.trace_moment / (sums.trace + 1e-300), of_bias)

    def estimate(self, above: Floats, below: Floats) -> Estimate:
        """By size, the ratio of two weighted sums of the figures."""
        sums, base = self.sums, self.total(below)
        ratio = self.total(above) / base
        slopes = (above - ratio[:, None] * below) / base[:, None]
        variance = np.einsum("si,sij,sj->s", slopes, sums.of_runs + sums.of_log, slopes).clip(0)
        biases = slice(2 + self.methods, None)
        of_bias = 2 * sums.trace_moment + 4 * self._eigenvalues() * sums.figures[:, biases].clip(0)
        variance += (slopes[:, biases] ** 2 * of_bias).sum(axis=1)
        freedom = np.full(len(ratio), (self.splits - 1) * self.queries)
        return Estimate(ratio, np.sqrt(variance), freedom)

    def _reaches(self, method: int, above: Floats, below: Floats, level: float) -> Floats:
        """How far the ratio's interval reaches down, and how far up.

        A larger bias would be measured less well, and a smaller one better (a score interval).
        """
        own = self.estimate(above, below)
        of_bias = above[:, 2 + self.methods + method] / self.total(below)
        skew = 2 * self._eigenvalues()[:, method] * of_bias * stdtrit(own.freedom, level / 2) ** 2
        reach, bias = own.reach(level), of_bias * self.total(self.bias(method))
        without_bias = np.sqrt((reach**2 - 2 * skew * bias).clip(0))
        both = np.hypot(skew, reach)
        return np.array([np.maximum(both - skew, without_bias), both + skew])

    def _least_bias(self, method: int) -> Floats:
        """By size, the bias² with its sign, less what adapting to the pool may have added."""
        bias = self.sums.figures[:, 2 + self.methods + method]
        return bias - ADAPTED * self.sums.trace[:, method]

    def squared_bias(self, method: int, level: float) -> Interval:
        """By size, over the squared value of a ranking."""
        above, below = self.bias(method), self.pick(VALUE)
        (down, up), base = self._reaches(method, above, below, level), self.total(below)
        estimate = self.total(above) / base
        return Interval(estimate, (self._least_bias(method) / base - down).clip(0), estimate + up)

    def _noise_at(self, method: int, sizes: Floats) -> Floats:
        """The method's noise² times the size, at other sizes."""
        return interpolated(self.sums.figures[:, 2 + method], self.sizes.astype(int), sizes)

    def _least_noise(self, method: int, at: Self) -> Floats:
        """At the sizes of `at`: the least noise² times the size that the method may have live.

        Where a test outgrows the pool, a method that checks its model takes some of the pool's
        chance for misfit. Live, it may be as quiet as in a test that the pool is ample for.
        """
        noise, trace = at.sums.figures[:, 2 + method], at.sums.trace[:, method]
        ample = 1 + noise / np.maximum(4 * trace, noise / at.sizes + 1e-300)
        early = self._noise_at(method, ample)
        least = np.maximum(early, noise - ADAPTED * trace * at.sizes)
        return np.minimum(at.sums.least_noise[:, method], least)

    def over_ab(
        self, method: int, sizes: Floats, ab_sizes: Floats, level: float, ample: float = np.inf
    ) -> Interval:
        """A method's mean squared error at each of `sizes`, over A/B's at each of `ab_sizes`.

        A method that favours a rarely logged ranking draws the same few impressions again and
        again. Which ranking that is differs between runs, so their sampling error passes for noise
        that traffic does not remove. The lower end therefore allows the noise to fall as 1 / n
        from `ample`, a size at which no impressions have run short.
        """
        own = self.at(sizes)
        noise, below = own.noise(method), own.pick(AB, 1 / ab_sizes)
        both, base = noise + own.bias(method), own.total(below)
        down, up = own._reaches(method, both, below, level)
        # No bias² is below 0, so the noise alone sets a floor.
        of_noise, reach = own.total(noise) / base, own._reaches(method, noise, below, level)[0]
        least_noise = self._least_noise(method, own) / sizes / base
        early = self._noise_at(method, np.minimum(sizes, ample)) / sizes / base
        floor = np.minimum(least_noise, early) * np.exp(-reach / (of_noise + 1e-300))
        low = np.minimum(of_noise, early) + own._least_bias(method) / base - down
        low = np.maximum(low, floor)
        estimate = own.total(both) / base
        return Interval(estimate, low, estimate + up)
