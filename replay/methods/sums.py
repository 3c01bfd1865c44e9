"""The sufficient statistics of an A/B test of one query's input rankings.

A *unit* is what the test assigns to a ranking: an impression, or a user with all of their
impressions. Each unit is a row of numbers,

    (1, its impressions, its clicks by position, its values by position)

and a ranking's statistics are the sum of the outer products of its units' rows. That matrix holds
every total and every second moment, so the methods that show plain A/B traffic need nothing else.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats, Items
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled, inline

#: The place in a unit's row at which its clicks begin.
FIRST_CLICK = 2
#: No estimate counts as more precise than this share of its size, so that rounding decides nothing.
PRECISION = 1e-9


class Estimates(NamedTuple):
    """By input ranking its value, and by two of them the variance of their difference."""

    values: Floats
    variances: Floats

    @classmethod
    def of(cls, values: Floats, covariance: Floats, unknown: Flags) -> Self:
        """From the values' covariance. A difference with an `unknown` value has no bound."""
        own = np.diagonal(covariance, axis1=-2, axis2=-1) + (PRECISION * values) ** 2
        own = np.where(unknown, np.inf, own)
        return cls(values, np.maximum(own[..., None] + own[..., None, :] - 2 * covariance, 0.0))


def diagonal(entries: Floats) -> Floats:
    """The diagonal matrices that have the last axis as their entries."""
    return entries[..., None] * np.eye(entries.shape[-1])


class Sums(NamedTuple):
    """By input ranking, its summed outer products. Any axes before those are separate tests."""

    products: Floats

    @classmethod
    def empty(cls, comparison: Comparison, *tests: int) -> Self:
        width = FIRST_CLICK + 2 * comparison.depth
        return cls(np.zeros((*tests, len(comparison.inputs), width, width)))

    @property
    def depth(self) -> int:
        return (self.products.shape[-1] - FIRST_CLICK) // 2

    @property
    def of_clicks(self) -> slice:
        """The entries of a unit's row that hold its clicks. `of_values` is alike."""
        return slice(FIRST_CLICK, FIRST_CLICK + self.depth)

    @property
    def of_values(self) -> slice:
        return slice(FIRST_CLICK + self.depth, None)

    @property
    def units(self) -> Floats:
        return self.products[..., 0, 0]

    @property
    def impressions(self) -> Floats:
        return self.products[..., 0, 1]

    @property
    def clicks(self) -> Floats:
        """By input ranking and position, as are `values`."""
        return self.products[..., 0, self.of_clicks]

    @property
    def values(self) -> Floats:
        return self.products[..., 0, self.of_values]

    def top(self, rankings: int, depth: int) -> Self:
        """The sums of the first rankings alone, cut to a depth."""
        entries = np.arange(self.products.shape[-1])
        kept = np.r_[0, 1, entries[self.of_clicks][:depth], entries[self.of_values][:depth]]
        return type(self)(self.products[..., :rankings, kept[:, None], kept])

    def scatter(self, entries: slice) -> Floats:
        """By ranking and two of the entries, the summed products of the units' residuals.

        A unit's residual is its entry, less its impressions times the ranking's mean.
        """
        products = self.products
        means = products[..., 0, entries] / np.maximum(self.impressions, 1)[..., None]
        halfway = products[..., 1, entries] - products[..., 1, 1, None] * means / 2
        cross = means[..., :, None] * halfway[..., None, :]
        return products[..., entries, entries] - cross - cross.swapaxes(-1, -2)

    def variance_of_means(self) -> Floats:
        """By ranking, the variance of its mean value for each impression, by the delta method."""
        scatter = np.maximum(self.scatter(self.of_values).sum(axis=(-2, -1)), 0)
        units = np.maximum(self.units, 2)
        return scatter * units / (units - 1) / np.maximum(self.impressions, 1) ** 2

    def ab_variance(self) -> float:
        """A/B's mean squared error of a difference, times the impressions of the whole test.

        That is for a test of units like these, in which each ranking gets as many.
        """
        per_unit = (self.impressions / self.units).mean()
        return float(2 * per_unit * (self.variance_of_means() * self.units).sum())

    def value_scatter(self, means: Floats) -> Floats:
        """By ranking and two positions, the summed products of the units' residual values.

        A residual is a unit's value at a position, less its clicks there times that cell's `means`.
        """
        clicks, values, products = self.of_clicks, self.of_values, self.products
        halfway = products[..., clicks, values] - products[..., clicks, clicks] * (
            means[..., None, :] / 2
        )
        cross = means[..., :, None] * halfway
        return products[..., values, values] - cross - cross.swapaxes(-1, -2)


class Units(NamedTuple):
    """The units of one query's test. Input ranking i has the rows from start[i] to start[i + 1]."""

    rows: Floats
    start: Counts

    @classmethod
    def of(
        cls,
        clicked: Flags,
        values: Floats,
        firsts: Flags,
        start: Counts,
        weights: Floats | None = None,
    ) -> Self:
        """From impressions that are sorted by input ranking, and then by unit.

        `firsts` marks each unit's first impression, and `start` where each ranking's begin.
        """
        rows = np.column_stack([firsts, np.ones(len(firsts)), clicked, values])
        if weights is not None:
            rows[:, 1:] *= weights[:, None]
        if not firsts.all():
            rows = np.add.reduceat(rows, np.flatnonzero(firsts))
        return cls(rows, np.append(0, np.cumsum(firsts))[start])

    def sums(self) -> Sums:
        return Sums(np.array([rows.T @ rows for rows in np.split(self.rows, self.start[1:-1])]))


@inline
def add_unit(products: Floats, row: Floats) -> None:
    """Add a unit's outer product to one ranking's sums."""
    for one in range(len(row)):
        if row[one]:
            for other in range(len(row)):
                products[one, other] += row[one] * row[other]


@inline
def show_one(inputs: Items, impression: Impression, rng: Generator) -> None:
    team = int(rng.random() * len(inputs))
    impression.show(inputs[team])
    impression.teams[:] = team


@compiled
class Summing(NamedTuple):
    """The state of a method that shows A/B traffic, and estimates from the sums alone."""

    inputs: Items
    products: Floats
    #: Room for one impression's row.
    scratch: Floats

    @staticmethod
    def of(comparison: Comparison, options: object = None) -> "Summing":
        products = Sums.empty(comparison).products
        return Summing(comparison.inputs, products, np.ones(products.shape[-1]))

    def choose(self, impression: Impression, rng: Generator) -> None:
        show_one(self.inputs, impression, rng)

    def observe(self, impression: Impression) -> None:
        depth = len(impression.items)
        for position in range(depth):
            self.scratch[FIRST_CLICK + position] = impression.clicked[position]
            self.scratch[FIRST_CLICK + depth + position] = impression.values[position]
        add_unit(self.products[impression.teams[0]], self.scratch)
