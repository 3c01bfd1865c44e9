"""How sure a mean is, given every source of chance that went into it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from replay.arrays import Flags, Floats


class Estimate(NamedTuple):
    mean: Floats
    #: The standard error, NaN where there are too few repeats, and its degrees of freedom.
    error: Floats
    freedom: Floats

    def reach(self, level: float) -> Floats:
        """Half the width of the two-sided interval that misses with chance `level`."""
        return self.error * stdtrit(self.freedom, 1 - level / 2)

    def p_values(self) -> Floats:
        """Of a mean of 0. Where all samples are the same, only a sign test applies."""
        with np.errstate(divide="ignore", invalid="ignore"):
            p = 2 * stdtr(self.freedom, -np.abs(self.mean) / self.error)
        p = np.where(self.error < 1e-9, 2.0**-self.freedom, p)
        return np.where((np.abs(self.mean) < 1e-12) | np.isnan(self.error), 1.0, p)


def members_of(repeats: int, draws: int) -> Flags:
    """By draw of the users and by repeat, whether the repeat ran on that draw."""
    return np.arange(repeats) % draws == np.arange(draws)[:, None]


@dataclass(frozen=True)
class Spread:
    """Figures by repeat, summed over queries. Its size does not grow with their number.

    Without `draws`, the repeats are the only source of chance. In a forecast, repeat r ran on draw
    r mod `draws` of the users, and there are three:

    - the runs: the variance among repeats of one draw, over the number of repeats;
    - the log: the variance among draws, less what the runs explain. It never shrinks with more
      repeats, since the real users are one such draw;
    - the queries: the variance among them, over their number. It contains that of the runs.
    """

    draws: int
    queries: int
    #: By repeat and figure.
    sums: Floats
    #: With `draws`, by two figures: the products of the queries' means, and of the runs' scatter.
    between: Floats
    within: Floats

    @classmethod
    def of(cls, samples: Floats, draws: int = 0) -> Self:
        """From one query's `samples`, by repeat and figure."""
        if not draws:
            return cls(0, 1, samples, np.zeros(0), np.zeros(0))
        known, members = np.nan_to_num(samples), members_of(len(samples), draws)
        means = known.mean(axis=0)
        rest = known - members.T @ (members @ known / members.sum(axis=1, keepdims=True))
        return cls(draws, 1, samples, np.outer(means, means), rest.T @ rest)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.draws,
            self.queries + other.queries,
            self.sums + other.sums,
            self.between + other.between,
            self.within + other.within,
        )

    def estimate(self, weights: Floats | None = None) -> Estimate:
        """Of each figure or, for each row of `weights`, of that weighted sum of the figures."""
        sums, (repeats, figures), queries = self.sums, self.sums.shape, self.queries
        by_repeat = (sums if weights is None else np.nan_to_num(sums) @ weights.T) / queries
        mean, weights = by_repeat.mean(axis=0), np.eye(figures) if weights is None else weights
        unknown = np.full(len(mean), np.nan)
        if repeats < 2:
            return Estimate(mean, unknown, unknown)
        if not self.draws:
            error = by_repeat.std(axis=0, ddof=1) / repeats**0.5
            return Estimate(mean, error, np.full(len(mean), repeats - 1.0))
        between, within = (
            ((weights @ x) * weights).sum(axis=1) for x in (self.between, self.within)
        )
        of_one_run = np.maximum(within, 0) / (repeats - self.draws) / queries**2
        parts = [(of_one_run / repeats, (repeats - self.draws) * queries)]
        if queries > 1:
            of_queries = (between / queries - mean**2) / (queries - 1)
            excess = np.maximum(of_queries - parts[0][0], 0)
            parts.append((excess, queries - 1))
        if self.draws > 1:
            members = members_of(repeats, self.draws)
            runs = members.sum(axis=1, keepdims=True)
            explained = of_one_run * np.mean(1 / runs)
            of_log = np.maximum((members @ by_repeat / runs).var(axis=0, ddof=1) - explained, 0)
            parts.append((of_log * (1 + 1 / self.draws), self.draws - 1))
        variance = sum(part for part, _ in parts) + 1e-100
        # Satterthwaite's degrees of freedom.
        doubt = sum((part / variance) ** 2 / freedom for part, freedom in parts)
        return Estimate(mean, np.sqrt(variance), 1 / np.maximum(doubt, 1 / (repeats * queries)))
