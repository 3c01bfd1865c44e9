"""Sums for each unit and ranker, and the means and errors that follow from them.

A *unit* is what was assigned to a ranker: a user or, in a log without users, an impression. A
*cell* holds one unit's impressions under one ranker. In a very large log, many users share a unit.

Where the split of traffic was changed by plan, a cell lies within one *phase*. The rankers are then
compared within each phase, and the phases are combined by their precision.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from replay.arrays import Counts, Floats

#: A phase is left out unless each arm has this many users in it.
LEAST_IN_PHASE = 10
#: No phase is taken to vary less than this share of what all do. With rare values, one may seem to.
LEAST_SPREAD = 0.25


def sum_by(groups: Counts, rows: Floats, size: int) -> Floats:
    """Add up the `rows` of each of `size` groups."""
    return np.column_stack([np.bincount(groups, column, size) for column in rows.T]).astype(float)


@dataclass(frozen=True)
class Measured:
    """An estimate of each ranker's value."""

    values: Floats
    #: By unit and ranker. The variance of any sum of values is the sum of squares of that of these.
    errors: Floats

    def __sub__(self, other: Self) -> "Measured":
        return Measured(self.values - other.values, self.errors - other.errors)

    def __mul__(self, other: Self) -> "Measured":
        errors = self.errors * other.values + self.values * other.errors
        return Measured(self.values * other.values, errors)

    def __neg__(self) -> "Measured":
        return Measured(-self.values, -self.errors)

    @cached_property
    def covariance(self) -> Floats:
        return self.errors.T @ self.errors

    def difference(self, ranker: int, other: int) -> tuple[float, float]:
        """With its standard error. What only rounding sets apart is equal."""
        difference = float(self.values[ranker] - self.values[other])
        error = float(np.linalg.norm(self.errors[:, ranker] - self.errors[:, other]))
        rounding = 1e-11 * np.abs(self.values).max()
        return (
            difference if abs(difference) > rounding else 0.0,
            error if error > rounding else 0.0,
        )

    def z(self, ranker: int, other: int) -> float:
        """The difference, in standard errors."""
        difference, error = self.difference(ranker, other)
        return difference / max(error, 1e-100)


@dataclass(frozen=True)
class Cells:
    """Each array has an entry for each cell. Cells are in order of their unit."""

    arms: int
    unit: Counts
    arm: Counts
    users: Floats
    impressions: Floats
    #: By metric.
    totals: dict[str, Floats]
    #: By metric: the users' totals before the test, and what their impressions in the test would
    #: have brought at their earlier rates. Without history these are empty.
    earlier_totals: dict[str, Floats] = field(default_factory=dict)
    expected_totals: dict[str, Floats] = field(default_factory=dict)
    #: From 0. It is None in a test with one split.
    phase: Counts | None = None

    @property
    def units(self) -> int:
        return int(self.unit.max()) + 1

    def by_arm(self, amounts: Floats) -> Floats:
        return np.bincount(self.arm, amounts, self.arms).astype(float)

    @cached_property
    def share(self) -> Floats:
        """Each arm's share of the impressions."""
        sizes = np.maximum(self.by_arm(self.impressions), 1e-9)
        return sizes / sizes.sum()

    def _ratios(self, sums: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        """By arm and column, the sum of `sums` over that of `sizes`; and each cell's error.

        The correction for a cell's leverage makes the variance Welch's, where all sizes are 1.
        """
        arm_sizes = np.maximum(self.by_arm(sizes), 1e-9)
        means = sum_by(self.arm, sums, self.arms) / arm_sizes[:, None]
        leverage = sizes / arm_sizes[self.arm]
        weight = 1 / arm_sizes[self.arm] / np.sqrt(np.maximum(1 - leverage, 1e-9))
        return means, (sums - means[self.arm] * sizes[:, None]) * weight[:, None]

    def arm_means(self, totals: Floats, sizes: Floats) -> Measured:
        """Each arm's own mean, as an A/B test takes it."""
        if self.phase is not None:
            return self._over_phases(self.phase, totals, sizes)
        means, errors = self._ratios(totals[:, None], sizes)
        by_unit = np.bincount(
            self.unit * self.arms + self.arm, errors[:, 0], self.units * self.arms
        )
        return Measured(means[:, 0], by_unit.reshape(-1, self.arms).astype(float))

    @cached_property
    def by_phase(self) -> Self:
        """The cells, with each arm in each phase as an arm of its own."""
        phase = np.zeros_like(self.arm) if self.phase is None else self.phase
        return replace(self, arms=(phase.max() + 1) * self.arms, arm=phase * self.arms + self.arm)

    def phase_weights(self, totals: Floats, sizes: Floats) -> Floats:
        """A phase counts by 1 / the variance of its differences. That is taken from the spread in
        all of its arms together, so that a lucky arm cannot give its own phase more weight."""
        if self.phase is None:
            return np.ones(1)
        groups = self.by_phase
        means, _ = groups._ratios(totals[:, None], sizes)
        users, amounts = (groups.by_arm(x).reshape(-1, self.arms) for x in (self.users, sizes))
        amounts = np.maximum(amounts, 1e-9)
        squares = np.bincount(self.phase, (totals - means[groups.arm, 0] * sizes) ** 2)
        usual = squares.sum() / amounts.sum()
        spread = np.maximum(squares / amounts.sum(axis=1), LEAST_SPREAD * usual) + 1e-100
        weights = 1 / (spread * (1 / amounts).sum(axis=1))
        if (is_ample := users.min(axis=1) >= LEAST_IN_PHASE).any():
            weights = weights * is_ample
        return weights / weights.sum()

    def _over_phases(self, phase: Counts, totals: Floats, sizes: Floats) -> Measured:
        means, errors = self.by_phase._ratios(totals[:, None], sizes)
        weights = self.phase_weights(totals, sizes)
        entry, weighted = self.unit * self.arms + self.arm, errors[:, 0] * weights[phase]
        by_unit = np.bincount(entry, weighted, self.units * self.arms).astype(float)
        return Measured(weights @ means.reshape(-1, self.arms), by_unit.reshape(-1, self.arms))

    def mean_credit(self, credit: Floats) -> Measured:
        """From credit by cell and ranker: each ranker's mean over the impressions of all arms."""
        means, errors = self._ratios(credit, self.impressions)
        weighted = errors * self.share[self.arm, None]
        return Measured(self.share @ means, sum_by(self.unit, weighted, self.units))

    @cached_property
    def _weights(self) -> tuple[Floats, Floats]:
        weights = self.impressions / np.maximum(self.by_arm(self.impressions), 1e-9)[self.arm]
        return self.by_arm(weights**2), self.by_arm(weights**4)

    def freedom(self, arms: Any = slice(None)) -> float:
        """Of a variance from these arms. It is low where a few users have much of the traffic."""
        squares, fourths = (weights[arms].sum() for weights in self._weights)
        return max(squares**2 / max(fourths, 1e-300) - 1, 1.0)

    def take(self, rows: Any, unit: Counts) -> Self:
        """The cells at `rows`, with new numbers for their units."""

        def taken(by_metric: dict[str, Floats]) -> dict[str, Floats]:
            return {metric: sums[rows] for metric, sums in by_metric.items()}

        return replace(
            self,
            unit=unit,
            arm=self.arm[rows],
            phase=None if self.phase is None else self.phase[rows],
            users=self.users[rows],
            impressions=self.impressions[rows],
            totals=taken(self.totals),
            earlier_totals=taken(self.earlier_totals),
            expected_totals=taken(self.expected_totals),
        )
