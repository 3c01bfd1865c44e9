"""How sure a mean is, given every source of chance that went into it."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from replay.arrays import Floats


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


class Spread:
    """Folds in one query at a time, as figures by repeat. Its size does not grow with queries.

    Without `draws`, the repeats are the only source of chance. In a forecast, repeat r ran on draw
    r mod `draws` of the users, and there are three:

    - the runs: the variance among repeats of one draw, over the number of repeats;
    - the log: the variance among draws, less what the runs explain. It never shrinks with more
      repeats, since the real users are one such draw;
    - the queries: the variance among them, over their number. It contains that of the runs.
    """

    def __init__(self, repeats: int, figures: int, draws: int = 0) -> None:
        self.draws, self.queries = draws, 0
        self.sums = np.zeros((repeats, figures))
        self.members = np.arange(repeats) % max(draws, 1) == np.arange(max(draws, 1))[:, None]
        self.averaging = self.members / self.members.sum(axis=1, keepdims=True)
        size = figures if draws else 0
        self.between, self.within = np.zeros((2, size, size))

    def add(self, samples: Floats) -> None:
        """One query's `samples`, by repeat and figure."""
        self.queries += 1
        self.sums += samples
        if self.draws:
            samples = np.nan_to_num(samples)
            means = samples.mean(axis=0)
            rest = samples - self.members.T @ (self.averaging @ samples)
            self.between += np.outer(means, means)
            self.within += rest.T @ rest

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
            explained = of_one_run * np.mean(1 / self.members.sum(axis=1))
            of_log = np.maximum((self.averaging @ by_repeat).var(axis=0, ddof=1) - explained, 0)
            parts.append((of_log * (1 + 1 / self.draws), self.draws - 1))
        variance = sum(part for part, _ in parts) + 1e-100
        # Satterthwaite's degrees of freedom.
        doubt = sum((part / variance) ** 2 / freedom for part, freedom in parts)
        return Estimate(mean, np.sqrt(variance), 1 / np.maximum(doubt, 1 / (repeats * queries)))
