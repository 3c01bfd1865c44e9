"""The models of a click and of its value, and the value of a list that follows from them.

    P(click | position k, c clicks above) = exp(level[k, c] + features × β + neighbours × γ)
    E[value | click]                      = a product of factors, each exp(features × α + shape(k))

where c is 0, 1 or more, and `Neighbours` says how the other items compete for the click. A
list's value comes from a walk down its positions.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from replay.arrays import Counts, Flags, Floats
from replay.live.screen.sample import Sample
from replay.stats import poisson

#: No click above, one, or more.
STATES = 3
#: The state after a click, by the state before it.
AFTER_CLICK = [1, 2, 2]
#: Each later position shares its levels with its neighbours.
OWN_LEVELS = 10
#: Amounts are skewed, so their root shows far more surely how they change with the position.
ROOT = 4


def _bands(depth: int) -> Counts:
    position = np.arange(depth)
    return np.minimum(position, OWN_LEVELS + (position - OWN_LEVELS) // 5)


class Factor(NamedTuple):
    """One factor of a click's value. Its coefficients are by feature, by shape, and a level."""

    fitted: poisson.Fitted
    #: By candidate and feature; by position and shape.
    features: Floats
    shapes: Floats

    def parts(self) -> tuple[Floats, Floats]:
        """What it multiplies by: by candidate, and by position."""
        count, alpha = self.features.shape[1], self.fitted.coefficients
        of_candidates = np.exp(self.features @ alpha[:count].astype(np.float32))
        return of_candidates, np.exp(self.shapes @ alpha[count:-1] + alpha[-1])


@dataclass(frozen=True)
class Neighbours:
    """How much the items above a position, and those below it, would draw alone.

    Appealing neighbours also mark a user who is ready to click. So the same figures of the live
    lists stand beside them, and only what the log's own shuffling or test changed is left.
    """

    #: By candidate and by position: the two factors of an item's clicks where none lies above it.
    appeal: Floats
    attention: Floats
    live_lists: Counts

    def _pulls(self, lists: Counts) -> Floats:
        lists = lists[:, : len(self.attention)]
        alone = (self.appeal[lists] * self.attention * (lists >= 0)).astype(np.float32)
        so_far = alone.cumsum(axis=1)
        return np.log1p(np.stack([so_far - alone, so_far[:, -1:] - so_far], axis=2))

    @cached_property
    def _usual(self) -> Floats:
        return np.mean([self._pulls(lists) for lists in self.live_lists], axis=0)

    def of(self, lists: Counts) -> Floats:
        """By impression, position and feature."""
        return np.concatenate([self._pulls(lists) - self._usual, self._usual], axis=2)


class Valued(NamedTuple):
    #: By impression and position: the chance of a click, and the value that it brings.
    chance: Floats
    values: Floats
    #: The weighted sum of the values, and its slope in each coefficient of the models.
    total: float
    slopes: Floats


@dataclass(frozen=True)
class Models:
    features: Floats
    depth: int
    neighbours: Neighbours
    clicks: poisson.Fitted
    factors: list[Factor]
    #: The product of the factors, by candidate and by position.
    worth: Floats
    fade: Floats

    @property
    def covariance(self) -> Floats:
        fits = [self.clicks, *(factor.fitted for factor in self.factors)]
        return scipy.linalg.block_diag(*(fitted.covariance for fitted in fits))

    def value(self, lists: Counts, weights: Floats) -> Valued:
        """`lists` holds candidates by impression and position."""
        around, lists = self.neighbours.of(lists), lists[:, : self.depth].T
        count, bands = self.features.shape[1], _bands(self.depth)
        beta, gamma, log_levels = np.split(
            self.clicks.coefficients, [count, count + around.shape[2]]
        )
        log_pull = (self.features @ beta.astype(np.float32))[lists] + (around @ gamma).T
        pull = np.exp(log_pull) * (lists >= 0)
        levels = np.exp(log_levels).reshape(-1, STATES)[bands]
        if_reached = np.minimum(levels[:, :, None] * pull[:, None], 1.0)
        worth = self.worth[lists] * self.fade[:, None]

        # Down the list: the chance of a click, by position, state and impression.
        clicks, reached = np.empty_like(if_reached), np.zeros(if_reached.shape[1:])
        reached[0] = 1
        for position, here in enumerate(clicks):
            np.multiply(reached, if_reached[position], out=here)
            reached[:-1] -= here[:-1]
            reached[1:] += here[:-1]
        # Back up: what each click adds, which is its worth less what it takes from those below.
        adds, below = np.empty_like(clicks), np.zeros_like(reached)
        for position in reversed(range(self.depth)):
            gain = worth[position] + below[AFTER_CLICK] - below
            adds[position] = clicks[position] * gain * (if_reached[position] < 1)
            below += if_reached[position] * gain

        def along(features: Floats, amounts: Floats) -> Floats:
            rows = (lists % len(features)).ravel()
            summed = np.bincount(rows, (amounts * weights).ravel(), len(features))
            return summed.astype(np.float32) @ features

        chance = clicks.sum(axis=1)
        values = chance * worth
        by_position, by_level = values @ weights, np.zeros((bands[-1] + 1, STATES))
        np.add.at(by_level, bands, adds @ weights)
        total = float(by_position.sum())
        added = adds.sum(axis=1)
        of_neighbours = np.tensordot((added * weights).T, around)
        slopes = [along(self.features, added), of_neighbours, by_level.ravel()]
        for factor in self.factors:
            slopes += [
                along(factor.features, values),
                by_position @ factor.shapes,
                np.array([total]),
            ]
        return Valued(chance.T, values.T, total, np.concatenate(slopes))


def _factor(
    sample: Sample, where: Flags, outcomes: Floats, features: Floats, shapes: Floats, root: int = 1
) -> Factor:
    """Fitted to a root of the outcomes at the positions in `where`."""
    impression, position = np.nonzero(where)
    weights, outcomes = sample.weight[impression], outcomes[where] ** (1 / root)
    # In units in which a sum of them is about as noisy as a count.
    mean = np.average(outcomes, weights=weights)
    unit = max(np.average((outcomes - mean) ** 2, weights=weights) / mean, mean / 100)
    columns = np.hstack([features[sample.shown[where]], shapes[position].astype(np.float32)])
    rows = poisson.PoissonRows(
        columns, 0 * position, outcomes / unit, weights, sample.cluster[impression]
    )
    coefficients, covariance = poisson.fit(rows, 1)
    coefficients[-1] += np.log(unit)
    return Factor(poisson.Fitted(root * coefficients, root**2 * covariance), features, shapes)


def _products(factors: list[Factor], candidates: int, depth: int) -> tuple[Floats, Floats]:
    worth, fade = np.ones(candidates), np.ones(depth)
    for of_candidates, of_positions in map(Factor.parts, factors):
        worth *= of_candidates
        fade *= of_positions
    return worth, fade


def _value_factors(sample: Sample, features: Floats, scores: int) -> list[Factor]:
    """Whether a click earns anything, its typical amount, and the mean amount over that."""
    position = np.arange(sample.depth)
    shapes = np.column_stack([np.log1p(position), position / sample.depth])
    earned, factors = sample.values > 0, []
    if earned.sum() < sample.clicked.sum():
        factors.append(_factor(sample, sample.clicked, earned.astype(float), features, shapes))
    typical = _factor(sample, earned, sample.values, features, shapes, ROOT)
    worth, fade = typical.parts()
    excess = sample.values / (worth[sample.shown] * fade)
    return [*factors, typical, _factor(sample, earned, excess, features[:, :scores], shapes[:, :0])]


def fit_models(sample: Sample, features: Floats, scores: int, live: int) -> Models:
    """The first `scores` features are the item's scores, and the first `live` rankers are live."""
    is_shown, bands = sample.shown >= 0, _bands(sample.depth)
    impression, position = np.nonzero(is_shown)
    above = np.minimum(sample.clicked.cumsum(axis=1) - sample.clicked, STATES - 1)[is_shown]
    rows = poisson.PoissonRows(
        features=features[sample.shown[is_shown]],
        group=bands[position] * STATES + above,
        outcomes=sample.clicked[is_shown].astype(float),
        weights=sample.weight[impression],
        cluster=sample.cluster[impression],
    )
    # A first fit, without the neighbours, says what each item would draw alone.
    groups, count = STATES * (bands[-1] + 1), features.shape[1]
    first = poisson.fit(rows, groups).coefficients
    appeal = np.exp(features @ first[:count].astype(np.float32))
    neighbours = Neighbours(appeal, np.exp(first[count::STATES])[bands], sample.lists[:live])
    columns = np.hstack([rows.features, neighbours.of(sample.shown)[is_shown]])
    clicks = poisson.fit(rows._replace(features=columns), groups)
    factors = _value_factors(sample, features, scores)
    worth, fade = _products(factors, len(features), sample.depth)
    return Models(features, sample.depth, neighbours, clicks, factors, worth, fade)
