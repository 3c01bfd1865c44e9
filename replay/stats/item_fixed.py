"""Tests of how position and neighbours bear on clicks and their values, with the item held fixed.

Each test compares an item only with itself, so that good items at the top do not look like an
effect of the position. Its variance is the larger of two: one that is clustered by user, and one
that assumes independent clicks. The first allows for users who return and for a few large values,
and the second for a rare position that happened to get none of those.

Every result adds up over queries, so the same code tests one query and all of them together.
"""

import math
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import chdtr, chdtrc, chndtrinc, ndtr

from replay.arrays import Counts, Flags, Floats
from replay.levels import LEVEL, Z_95

#: An item's clicks below one neighbour count only if so many users made them.
LEAST_USERS = 10


class QueryImpressions(NamedTuple):
    """One query's impressions. All but `user` are by impression and position."""

    item: Counts
    clicked: Flags
    value: Floats
    #: By impression, a number from 0 for its user.
    user: Counts


class Effect(NamedTuple):
    """A relative effect with its 95% confidence interval, and the p-value of there being none."""

    estimate: float
    low: float
    high: float
    p: float


@dataclass(frozen=True)
class TestSums:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def effect(self) -> Effect | None:
        """None where the log says nothing of it."""
        raise NotImplementedError


def _two_sided(score: float, variance: float) -> float:
    return float(2 * ndtr(-abs(score) / math.sqrt(variance))) if variance > 1e-20 else 1.0


def _clustered(user: Counts, terms: Floats) -> float:
    return float((np.bincount(user, terms) ** 2).sum())


def _means(group: Counts, values: Floats) -> Floats:
    """Each entry's group mean."""
    return (np.bincount(group, values) / np.bincount(group).clip(1))[group]


@dataclass(frozen=True)
class ClicksBelowTop(TestSums):
    """The clicks below the top, over those that a cascade predicts: an item's click rate at the
    top, for each showing without a click above it. This is a Mantel–Haenszel ratio over items."""

    observed: float = 0.0
    predicted: float = 0.0
    variance: float = 0.0

    @classmethod
    def of(cls, shown: QueryImpressions) -> Self:
        items, depth = shown.item.max() + 1, shown.item.shape[1]
        examined = shown.clicked.cumsum(axis=1) == shown.clicked
        cell = (2 * shown.item + (np.arange(depth) > 0)).ravel()
        looks, clicks = (
            np.bincount(cell, counts.ravel(), 2 * items).reshape(items, 2)
            for counts in (examined, shown.clicked)
        )
        total = looks.sum(axis=1).clip(1)
        weights, rate = looks[:, ::-1] / total[:, None], (clicks.sum(axis=1) / total).clip(0, 1)
        terms = (weights * [-1, 1]).ravel()[cell].reshape(-1, depth)
        terms *= shown.clicked - rate[shown.item] * examined
        binomial = (rate * (1 - rate) * looks.prod(axis=1) / total).sum()
        predicted, observed = (weights * clicks).sum(axis=0)
        return cls(observed, predicted, max(_clustered(shown.user, terms.sum(axis=1)), binomial))

    def effect(self) -> Effect | None:
        if not self.predicted:
            return None
        ratio = self.observed / self.predicted
        error = math.sqrt(self.variance / self.predicted / max(self.observed, 1))
        low, high = (ratio * math.exp(min(side * Z_95 * error, 9)) for side in (-1, 1))
        high = high if ratio else Z_95 * math.sqrt(self.variance) / self.predicted
        p = _two_sided(self.observed - self.predicted, self.variance)
        return Effect(ratio - 1, low - 1, high - 1, p)


class _Clicks(NamedTuple):
    item: Counts
    position: Counts
    above: Counts
    user: Counts
    #: Over the mean size of the item's values.
    value: Floats

    @classmethod
    def of(cls, shown: QueryImpressions) -> Self:
        row, position = np.nonzero(shown.clicked)
        item, value = shown.item[row, position], shown.value[row, position]
        size = _means(item, np.abs(value))
        above, relative = shown.item[row, position - 1], value / np.where(size > 0, size, 1)
        return cls(item, position, above, shown.user[row], relative).where(size > 0)

    def where(self, kept: Flags) -> Self:
        return type(self)(*(column[kept] for column in tuple[Any, ...](self)))


@dataclass(frozen=True)
class ValueByPosition(TestSums):
    """The slope b in mean value = the item's own × exp(b × position), by Poisson pseudo-likelihood.
    The test is the score test of b = 0."""

    score: float = 0.0
    variance: float = 0.0
    information: float = 0.0
    #: The slope times `information`.
    moment: float = 0.0

    @classmethod
    def of(cls, shown: QueryImpressions) -> Self:
        clicks = _Clicks.of(shown)
        lower = clicks.position - _means(clicks.item, clicks.position.astype(float))
        residual = clicks.value - _means(clicks.item, clicks.value)
        if (information := float(lower @ lower)) < 1e-9:
            return cls()
        independent = float(lower**2 @ _means(clicks.item, residual**2))
        variance = max(_clustered(clicks.user, lower * residual), independent)
        slope = _slope(clicks, shown.item.max() + 1, shown.item.shape[1])
        return cls(float(lower @ residual), variance, information, slope * information)

    def effect(self) -> Effect | None:
        if not self.information:
            return None
        slope = self.moment / self.information
        reach = min(Z_95 * math.sqrt(self.variance) / self.information, 9)
        estimate, low, high = (math.expm1(slope + side * reach) for side in (0, -1, 1))
        return Effect(estimate, low, high, _two_sided(self.score, self.variance))


def _slope(clicks: _Clicks, items: int, depth: int) -> float:
    """Newton's method on the sums by item and position. Negative sums count as 0."""
    cell, position, slope = clicks.item * depth + clicks.position, np.arange(depth), 0.0
    counts, totals = (
        np.bincount(cell, weights, items * depth).reshape(items, depth).clip(0)
        for weights in (None, clicks.value)
    )
    for _ in range(6):
        shares = counts * np.exp(slope * position / max(1, abs(slope) * depth / 500))
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        lower = position - (shares @ position)[:, None]
        curvature = totals.sum(axis=1) @ (shares * lower**2).sum(axis=1)
        slope += float(np.clip((totals * lower).sum() / (curvature + 1e-300), -0.5, 0.5))
    return slope


@dataclass(frozen=True)
class ValueByNeighbour(TestSums):
    """How an item's mean value at one position differs with the item above it. The test is
    Cochran's Q, and the effect is DerSimonian and Laird's standard deviation between neighbours."""

    q: float = 0.0
    freedom: float = 0.0
    #: Q with weights that a neighbour's own values do not bear on, which would bias the effect;
    #: and what a variance of 1 between neighbours would add to it.
    plain_q: float = 0.0
    scale: float = 0.0

    @classmethod
    def of(cls, shown: QueryImpressions) -> Self:
        every = _Clicks.of(shown)
        clicks = every.where(every.position > 0)
        if not len(clicks.item):
            return cls()
        items, users = shown.item.max() + 1, shown.user.max() + 1
        slot = clicks.item * shown.item.shape[1] + clicks.position
        keys, group = np.unique(slot * items + clicks.above, return_inverse=True)
        residual = clicks.value - _means(slot, clicks.value)
        counts = np.bincount(group)
        means = np.bincount(group, residual) / counts
        pairs, pair = np.unique(group * users + clicks.user, return_inverse=True)
        by_user = np.bincount(pair, residual - means[group]) ** 2
        # The item's variance for each click, in which a user's clicks count together.
        item = keys // items // shown.item.shape[1]
        usual = np.bincount(item[pairs // users], np.bincount(pair, residual) ** 2)
        usual = usual / np.bincount(clicks.item).clip(1)
        variance = np.maximum(np.bincount(pairs // users, by_user) / counts, usual[item]) / counts
        kept = (np.bincount(pairs // users) >= LEAST_USERS) & (variance > 1e-20)
        if not kept.any():
            return cls()
        _, slots = np.unique(keys[kept] // items, return_inverse=True)
        q, _ = _cochran(slots, means[kept], 1 / variance[kept])
        plain = _cochran(slots, means[kept], (counts / usual[item].clip(1e-20))[kept])
        return cls(q, len(slots) - slots.max() - 1, *plain)

    def effect(self) -> Effect | None:
        if not self.freedom:
            return None
        p, below = float(chdtrc(self.freedom, self.q)), chdtr(self.freedom, self.plain_q)
        ends = (
            chndtrinc(self.plain_q, self.freedom, share) if below > share else 0.0
            for share in (1 - LEVEL / 2, LEVEL / 2)
        )
        excess = self.plain_q - self.freedom, *ends
        estimate, low, high = (math.sqrt(max(one, 0) / self.scale) for one in excess)
        return Effect(estimate, low if p < LEVEL / 2 else 0.0, high, p)


def _cochran(slots: Counts, means: Floats, weights: Floats) -> tuple[float, float]:
    """Q among the means of each slot, and what a variance of 1 between them would add to it."""
    total = np.bincount(slots, weights)
    centred = means - (np.bincount(slots, weights * means) / total)[slots]
    scale = (total - np.bincount(slots, weights**2) / total).sum()
    return float(weights @ centred**2), float(scale)


def discoveries(p: Floats, rate: float) -> Flags:
    """The tests that Benjamini and Hochberg's procedure rejects at this false discovery rate."""
    ordered = np.sort(p)
    passing = ordered[ordered <= rate * np.arange(1, len(p) + 1) / max(len(p), 1)]
    return p <= passing.max(initial=-1)
