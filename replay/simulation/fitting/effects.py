"""The model that clicks and values share: a factor for the context, times one for the pair.

    E[outcome] = factor[context] × level[query, item]

For clicks an outcome is 0 or 1, and the level is an attraction. For values it is a click's amount.
A level has a gamma prior, centred on what the item does in other queries and on what the query's
other items do. The factors are found by Newton's method, with the levels integrated out.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from replay.arrays import Counts, Floats

ROUNDS, SETTLED = 25, 0.003
#: The squared relative spread of levels that is assumed at first, and for how many pairs it counts.
USUAL_SPREAD, USUAL_PAIRS = 0.25, 2.0
#: On the spread of amounts, no pair has more say than this many of them.
MOST_OUTCOMES = 100
_TINY = 1e-12


class Pairs(NamedTuple):
    """By pair of a query and an item: the number of each."""

    query: Counts
    item: Counts


class EffectCells(NamedTuple):
    """Outcomes, summed within cells."""

    pair: Counts
    context: Counts
    #: The number of a ranking whose misfit is measured, from 1. Other cells have 0.
    group: Counts
    half: Any
    outcomes: Floats
    total: Floats
    #: None for clicks, whose variance follows from their mean.
    square: Floats | None

    def where(self, kept: Any) -> "EffectCells":
        return EffectCells(*(None if column is None else column[kept] for column in self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Effects:
    log_factor: Floats
    covariance: Floats
    #: By pair: the level's prior mean, its posterior mean, and the weight of a unit of outcome.
    prior: Floats
    level: Floats
    weight: Floats
    #: Of the gamma prior: 1 / the squared relative spread.
    shape: float

    def mean(self, pair: Counts, context: Counts) -> Floats:
        return self.level[pair] * np.exp(self.log_factor)[context]


def table(values: Floats, rows: Counts, columns: Counts, shape: tuple[int, int]) -> Any:
    """`values`, summed by row and column."""
    return sparse.csr_array((values, (rows, columns)), shape)


def _borrowed(ratio: Floats, weight: Floats, owner: Counts) -> Floats:
    """What the other pairs of the same item, or query, say of each pair's level.

    Products between different pairs hold no sampling noise, so they give the owners' spread.
    """
    signal, mass = np.bincount(owner, weight * (ratio - 1)), np.bincount(owner, weight)
    products = (signal**2).sum() - ((weight * (ratio - 1)) ** 2).sum()
    spread = products / ((mass**2).sum() - (weight**2).sum() + USUAL_PAIRS / USUAL_SPREAD**2)
    spread = np.clip(spread, 0.0, 4.0)
    others = signal[owner] - weight * (ratio - 1)
    return np.maximum(1 + spread * others / (1 + spread * (mass[owner] - weight)), 0.01)


class _Fitting:
    def __init__(self, cells: EffectCells, pairs: Pairs, prior: Floats) -> None:
        size = (len(pairs.query), len(prior))
        self.pairs = pairs
        self.precision = np.linalg.inv(prior)
        self.outcomes = table(cells.outcomes, cells.pair, cells.context, size)
        self.totals = table(cells.total, cells.pair, cells.context, size)
        self.count, self.total = self.outcomes.sum(axis=1), self.totals.sum(axis=1)
        self.mean = max(self.total.sum(), _TINY) / max(self.count.sum(), 1)
        self.square: Any = (
            None if cells.square is None else np.bincount(cells.pair, cells.square, size[0])
        )
        #: Variances over the squared prior: of levels about it, and of amounts about their level.
        self.spread, self.dispersion = USUAL_SPREAD, 1.0
        seen = (self.totals.sum(axis=0) / self.mean + 1) / (self.outcomes.sum(axis=0) + 1)
        self.log_factor = np.log(seen * self.mean)

    def weight(self, level: Floats, expected: Floats) -> Floats:
        """An outcome's mean over its variance."""
        mean = np.maximum(level * expected / np.maximum(self.count, 1), 1e-6 * self.mean)
        if self.square is None:
            return 1 / (1 - np.minimum(mean, 0.9))
        return 1 / (self.dispersion * mean)

    def priors(self, expected: Floats) -> Floats:
        prior = np.ones(len(expected))
        for owner in (self.pairs.item, self.pairs.query, None):
            information = self.weight(prior, expected) * prior * expected + _TINY
            ratio = self.total / (prior * expected + _TINY)
            weight = 1 / (1 / information + self.spread)
            # What all pairs share is the factors' to explain.
            ratio = ratio / max(weight @ ratio / weight.sum(), _TINY)
            if owner is not None:
                prior = prior * _borrowed(ratio, weight, owner)
        # One outcome cannot tell a level's spread from chance.
        weight = weight**2 * (1 - 1 / np.maximum(self.count, 1))
        excess = weight @ ((ratio - 1) ** 2 - 1 / information) + USUAL_PAIRS / USUAL_SPREAD
        self.spread = np.clip(excess / (weight.sum() + USUAL_PAIRS / USUAL_SPREAD**2), 1e-4, 10.0)
        return prior

    def disperse(self, level: Floats, prior: Floats, factor: Floats, square: Floats) -> None:
        errors = (
            square - 2 * level * (self.totals @ factor) + level**2 * (self.outcomes @ factor**2)
        )
        mean = prior * (self.outcomes @ factor) / np.maximum(self.count, 1) + 1e-6 * self.mean
        leverage = self.count / (self.count + self.dispersion / self.spread)
        say = 1 / (1 + self.count / MOST_OUTCOMES)
        freedom = say @ (self.count - leverage)
        self.dispersion = max((say @ (errors / mean**2) + 5) / (freedom + 5), 1e-3)

    def step(self) -> tuple[Effects, float]:
        factor = np.exp(self.log_factor)
        expected = self.outcomes @ factor
        prior = self.priors(expected)
        # A weight from a pair's own level would favour its low values, and bias the level.
        shape, weight = 1 / self.spread, self.weight(prior, expected)
        level = (shape + weight * self.total) / (shape / prior + weight * expected)
        own_weight = self.weight(level, expected)
        if self.square is not None:
            own_weight *= 1 + self.spread
            self.disperse(level, prior, factor, self.square)
        fitted, counts = self.outcomes.copy(), np.diff(self.outcomes.indptr)
        fitted.data *= np.repeat(weight * level, counts) * factor[fitted.indices]
        shrunk, by_context = fitted.copy(), fitted.sum(axis=0)
        shrunk.data /= np.repeat(shape + weight * self.total, counts)
        absorbed = (fitted.T @ shrunk).toarray()
        covariance = np.linalg.inv(np.diag(by_context) - absorbed + self.precision)
        gradient = self.totals.T @ weight - by_context
        step = covariance @ (gradient - self.precision @ (self.log_factor - np.log(self.mean)))
        effects = Effects(self.log_factor, covariance, prior, level, own_weight, shape)
        self.log_factor = self.log_factor + np.clip(step, -1, 1)
        # A step that all factors share is taken back by the levels, and changes nothing.
        share = (by_context + _TINY) / (by_context + _TINY).sum()
        return effects, float(share @ np.abs(step - share @ step))


def fit_effects(cells: EffectCells, pairs: Pairs, prior: Floats) -> Effects:
    """`prior` is the covariance of the log factors."""
    fitting = _Fitting(cells, pairs, prior)
    for done in range(ROUNDS):
        effects, moved = fitting.step()
        if moved < SETTLED and done >= 4:
            break
    return effects
