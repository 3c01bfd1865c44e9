"""`ab`, `overlap` and `ips` on a whole A/B log at once, with any split of the traffic.

Each gives ranker i the credit `value × reach_i / Σ_r share_r reach_r` for a click, and they differ
in the reach. A click's `trust` blends that with A/B's credit, which needs no other ranker's list.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from replay.analysis.ab_log import Clicks
from replay.arrays import Counts, Floats
from replay.methods.ips import prior_wins


def sum_by(groups: Counts, rows: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(groups, column, size) for column in rows.T])


def _shared_out(clicks: Clicks, reach: Floats, share: Floats) -> Floats:
    return clicks.value[:, None] * reach / (reach @ share)[:, None]


def ab(clicks: Clicks, share: Floats) -> Floats:
    return _shared_out(clicks, np.eye(len(share))[clicks.ranker], share)


def _blended(clicks: Clicks, reach: Floats, share: Floats) -> Floats:
    trust = clicks.trust[:, None]
    return (1 - trust) * ab(clicks, share) + trust * _shared_out(clicks, reach, share)


def overlap(clicks: Clicks, share: Floats) -> Floats:
    return _blended(clicks, clicks.agrees.astype(float), share)


class FittedExamination(NamedTuple):
    """The Bradley-Terry fit of `methods.ips`, by Newton's method."""

    #: By position, with a last 0 for an absent item.
    chance: Floats
    #: The inverse of the information on log `chance`.
    covariance: Floats

    @staticmethod
    def _games(clicks: Clicks, share: Floats, depth: int) -> tuple[Counts, Counts, Counts, Floats]:
        """Each click, position, other position and weight, where another ranker moves the item."""
        own = np.take_along_axis(clicks.places, clicks.ranker[:, None], 1)
        click, other = np.nonzero((clicks.places != own) & (clicks.places < depth))
        weight = (clicks.trust / share[clicks.ranker] / len(share))[click]
        return click, own[click, 0].astype(int), clicks.places[click, other].astype(int), weight

    @classmethod
    def learn(cls, clicks: Clicks, share: Floats, depth: int) -> "FittedExamination":
        _, won, lost, weight = cls._games(clicks, share, depth)
        wins: Any = np.bincount(won * depth + lost, weight, depth**2).reshape(depth, depth)
        wins, strength = wins + prior_wins(depth), np.zeros(depth)
        for _ in range(50):
            odds = expit(strength[:, None] - strength)
            links = (wins + wins.T) * odds * odds.T
            # Adding a constant fixes the common level, which no credit depends on.
            covariance = np.linalg.inv(np.diag(links.sum(axis=1)) - links + 1)
            step = covariance @ (wins - (wins + wins.T) * odds).sum(axis=1)
            strength += np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-6:
                break
        return cls(np.append(np.exp(strength), 0.0), covariance)

    def credit(self, clicks: Clicks, share: Floats) -> Floats:
        return _blended(clicks, self.chance[clicks.places], share)

    def influence(self, clicks: Clicks, share: Floats) -> Floats:
        """By click and ranker: how far it moves the summed credit, by moving `chance`."""
        depth, reach = len(self.covariance), self.chance[clicks.places]
        credit = clicks.trust[:, None] * _shared_out(clicks, reach, share)
        part, slope = reach * share / (reach @ share)[:, None], np.zeros((depth + 1, len(share)))
        for r, places in enumerate(clicks.places.T):
            slope[:, r] += np.bincount(places, credit[:, r], depth + 1)
            slope -= sum_by(places, credit * part[:, r, None], depth + 1)
        lever = self.covariance @ slope[:depth]
        click, won, lost, weight = self._games(clicks, share, depth)
        surprise = weight * self.chance[lost] / (self.chance[won] + self.chance[lost])
        return sum_by(click, surprise[:, None] * (lever[won] - lever[lost]), len(reach))


class Rule(NamedTuple):
    """By click and ranker: its credit, and its further influence on the estimate."""

    credit: Callable[[Clicks, Floats], Floats]
    influence: Callable[[Clicks, Floats], Floats] | None = None


def _ips(clicks: Clicks, share: Floats, depth: int) -> Rule:
    examination = FittedExamination.learn(clicks, share, depth)
    return Rule(examination.credit, examination.influence)


#: Each makes a method's rule from the clicks that it may learn from, the shares and the depth.
RULES: dict[str, Callable[[Clicks, Floats, int], Rule]] = {
    "ab": lambda *_: Rule(ab),
    "overlap": lambda *_: Rule(overlap),
    "ips": _ips,
}


class Exposure(NamedTuple):
    """Who saw what. A unit is a user or, without that role, an impression."""

    ranker: Counts
    unit: Counts
    share: Floats

    def means(self, credit: Floats) -> tuple[Floats, Floats]:
        """From credit by impression: each ranker's value, and by unit its part of their errors.

        The variance of any sum of the values is the sum of squares of that of the parts. The
        leverage correction makes it Welch's where each unit has one impression.
        """
        rankers, units = len(self.share), int(self.unit.max()) + 1
        counts = np.maximum(np.bincount(self.ranker, minlength=rankers), 1)
        means = sum_by(self.ranker, credit, rankers) / counts[:, None]
        cell = self.unit * rankers + self.ranker
        leverage = np.bincount(cell)[cell] / counts[self.ranker]
        weight = (self.share / counts)[self.ranker] / np.sqrt(np.maximum(1 - leverage, 1e-9))
        errors = sum_by(self.unit, (credit - means[self.ranker]) * weight[:, None], units)
        return self.share @ means, errors

    def freedom(self) -> float:
        """Of the errors' variance. It is low where a few heavy users have much of the traffic."""
        weights = np.bincount(self.unit, 1 / np.bincount(self.ranker)[self.ranker]) ** 2
        return max(weights.sum() ** 2 / (weights**2).sum() - 1, 1.0)
