"""How far a method's differences miss, and how much of that is noise and how much is bias.

A split cuts the log in two, and a method runs twice on each half. With e a run's estimate less its
half's exact mean:

    noise² = (e₁ − e₂)² / 2,    bias² = mean e on one half × mean e on the other

All are of differences between input rankings, over the squared value of a ranking.

Chance enters in two ways. That of the runs shows among the splits. That of the log does not, since
all splits share it: the method's mean error is its bias b plus some ε that this log happens to
have. But half the gap between the halves varies as ε does (balanced half-samples). With Σ its
covariance, the estimate of bias² has the variance 2 tr Σ² + 4 b'Σb. That is taken to be
2 λ tr Σ + 4 λ bias², where λ = tr Σ² / tr Σ. With many queries, their own scatter covers both
kinds of chance without any of this, and the wider interval counts.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, stdtrit

from replay.arrays import Floats
from replay.levels import Z_95
from replay.stats.spread import Estimate

#: A split has two halves, and a method runs twice on each. One split shows no chance.
RUNS_OF_A_SPLIT, LEAST_SPLITS = 4, 2
MANY_QUERIES = 10
#: A method that adapts also adapts to the chance in a small pool, and so misses by more than it
#: would live. Up to this share of tr Σ is put down to that.
ADAPTED = 0.5


class Interval(NamedTuple):
    """An end that the log cannot bound is infinite."""

    estimate: float
    low: float
    high: float


def _outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


@dataclass(frozen=True)
class Misses:
    """Sums over queries. The first axis of each array is the checkpoint."""

    queries: int
    #: The figures: each method's noise², and then each one's bias².
    figures: Floats
    #: By two figures: their covariance from the runs, and their product.
    of_runs: Floats
    products: Floats
    #: The square of the trace of `of_runs` over its degrees of freedom, as Satterthwaite takes it.
    doubt: Floats
    #: By method: tr Σ, tr Σ², and the variance that it gave its own differences.
    of_log: Floats
    of_log_squared: Floats
    claimed: Floats
    #: The number of independent differences.
    differences: int

    @classmethod
    def of(cls, errors: Floats, claimed: Floats) -> Self:
        """Of one query. Both are by run, checkpoint and method; `errors` by input ranking too."""
        splits, inputs = len(errors) // RUNS_OF_A_SPLIT, errors.shape[-1]
        errors = errors[: splits * RUNS_OF_A_SPLIT].reshape(splits, 2, 2, *errors.shape[1:])
        # So scaled, a sum of squares is the mean square over all pairs of input rankings.
        errors = (errors - errors.mean(axis=-1, keepdims=True)) * np.sqrt(2 / (inputs - 1))
        gaps, (one, other) = errors[:, :, 0] - errors[:, :, 1], errors.mean(axis=2).swapaxes(0, 1)
        noise, bias = (gaps**2).sum(axis=-1).mean(axis=1) / 2, (one * other).sum(axis=-1)
        by_split = np.concatenate([noise, bias], axis=-1)
        # Half the gap between the halves also holds a quarter of the runs' noise.
        sigma = _outer((one - other) / 2) - _outer(gaps).mean(axis=1) / 8
        pairs = splits * (splits - 1) or np.nan
        figures = by_split.mean(axis=0)
        of_runs = _outer(by_split - figures).sum(axis=0) / pairs
        return cls(
            queries=1,
            figures=figures,
            of_runs=of_runs,
            products=_outer(figures),
            doubt=np.trace(of_runs, axis1=1, axis2=2) ** 2 * splits / pairs,
            of_log=np.trace(sigma.mean(axis=0), axis1=-2, axis2=-1),
            of_log_squared=(sigma.sum(axis=0) ** 2 - (sigma**2).sum(axis=0)).sum((-2, -1)) / pairs,
            claimed=claimed.mean(axis=0),
            differences=inputs - 1,
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def noise(self) -> Floats:
        """By method, the weights that pick its noise² from the figures. `bias` is alike."""
        return np.eye(self.figures.shape[1])[: self.claimed.shape[1]]

    @property
    def bias(self) -> Floats:
        return np.eye(self.figures.shape[1])[self.claimed.shape[1] :]

    def _traces(self, checkpoint: int) -> Floats:
        """By method, the mean of tr Σ."""
        return np.maximum(self.of_log[checkpoint], 0) / self.queries

    def _lambdas(self, checkpoint: int) -> Floats:
        """By method, for the mean over the queries."""
        trace = np.maximum(self.of_log[checkpoint], 1e-100)
        found = np.clip(self.of_log_squared[checkpoint] / trace, trace / self.differences, trace)
        return found / self.queries

    def _covariances(self, checkpoint: int) -> Iterator[tuple[Floats, float]]:
        """Those of the figures' means, with their degrees of freedom."""
        queries, of_runs = self.queries, self.of_runs[checkpoint]
        means = self.figures[checkpoint] / queries
        traces, biases = self._traces(checkpoint), np.maximum(self.bias @ means, 0)
        of_log = self._lambdas(checkpoint) * (2 * traces + 4 * biases)
        freedom = max(np.trace(of_runs) ** 2 / (self.doubt[checkpoint] or np.inf), 1.0)
        yield of_runs / queries**2 + np.diag(of_log @ self.bias), freedom
        if queries >= MANY_QUERIES:
            yield (self.products[checkpoint] / queries - _outer(means)) / (queries - 1), queries - 1

    def estimate(self, weights: Floats, checkpoint: int = -1) -> Estimate:
        """Of the figures' sum by each row of `weights`."""
        covariances, freedoms = zip(*self._covariances(checkpoint), strict=True)
        variances = np.array([((weights @ one) * weights).sum(axis=1) for one in covariances])
        error = np.sqrt(np.maximum(variances.max(axis=0), 0))
        mean = weights @ self.figures[checkpoint] / self.queries
        return Estimate(mean, error, np.array(freedoms, float)[variances.argmax(axis=0)])

    def ratio(self, above: Floats, below: Floats | None, level: float, at: int = -1) -> Interval:
        """Of two weighted sums of the figures. Without `below`, the first is over 1.

        The interval has each ratio r that a t test of `above` − r × `below` keeps (Fieller), with
        the variance of the bias that r would take. Its high end counts no bias as below 0.
        """
        means = self.figures[at] / self.queries
        base, below = (1.0, 0 * above) if below is None else (float(below @ means), below)
        if base <= 0:
            return Interval(np.nan, -np.inf, np.inf)
        slope, ends = 4 * self._lambdas(at) @ self.bias @ above, []
        least = above @ means - ADAPTED * self._traces(at) @ self.bias @ above
        for covariance, freedom in self._covariances(at):
            t2 = stdtrit(freedom, 1 - level / 2) ** 2
            own, shared = above @ covariance @ above, above @ covariance @ below
            a = base**2 - t2 * below @ covariance @ below
            for side, top in ((-1, least), (1, above @ np.maximum(means, 0))):
                b = top * base - t2 * (shared - slope * base / 2)
                root = np.sqrt(max(b**2 - a * (top**2 - t2 * (own - slope * top)), 0))
                ends.append((b + side * root) / a if a > 0 else side * np.inf)
        return Interval(float(above @ means / base), float(min(ends)), float(max(ends)))

    def coverage(self, method: int, level: float, checkpoint: int) -> tuple[float, float]:
        """The share of its 95% intervals that would hold, with its standard error.

        Chance never counts against a method. Its bias is the least that the log allows, and so is
        any noise beyond what it claims.
        """
        bias = np.sqrt(max(self.ratio(self.bias[method], None, level, checkpoint).low, 0))
        claimed = self.claimed[checkpoint, method] / self.queries
        noise = self.estimate(self.noise[[method]], checkpoint)
        least = noise.mean - np.nan_to_num(noise.reach(level)) - self._traces(checkpoint)[method]
        variance = np.clip(claimed, least, noise.mean)
        spreads = np.sqrt(variance + np.array([0, np.nan_to_num(noise.error[0])])) + 1e-12
        reach = Z_95 * np.sqrt(claimed) + 1e-9
        held = ndtr((reach - bias) / spreads) - ndtr((-reach - bias) / spreads)
        return float(held[0]), float(abs(held[0] - held[1]))
