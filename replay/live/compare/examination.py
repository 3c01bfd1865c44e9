"""The chance that each position is examined, learnt from items that rankers place differently.

A click at position k, on an item that another ranker has at l, is a win of k over l. The odds of
that are chance[k] / chance[l], which is a Bradley-Terry model. `methods.ips` fits the same model
impression by impression, in compiled code that cannot allocate. This fit is by Newton's method.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import expit

from replay.arrays import Counts, Floats, prior_wins
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import Clicks
from replay.stats.cells import sum_by


class Games(NamedTuple):
    click: Counts
    #: The position of the click, and the one that another ranker gives its item.
    won: Counts
    lost: Counts
    weight: Floats

    @classmethod
    def of(cls, clicks: Clicks, share: Floats, depth: int) -> "Games":
        shown = clicks.position.astype(int)
        click, other = np.nonzero((clicks.places != shown[:, None]) & (clicks.places < depth))
        weight = (clicks.trust / share[clicks.ranker] / len(share))[click]
        return cls(click, shown[click], clicks.places[click, other].astype(int), weight)


@dataclass(frozen=True)
class FittedExamination:
    #: By position, with a last 0 for an absent item.
    chance: Floats
    #: The inverse of the information on log `chance`.
    covariance: Floats
    #: Each ranker's share of the traffic.
    share: Floats

    @classmethod
    def fit(cls, log: ABLog) -> "FittedExamination":
        depth, share = log.depth, log.cells.share
        wins, strength = prior_wins(depth), np.zeros(depth)
        for clicks in log.clicks:
            games = Games.of(clicks, share, depth)
            pair = games.won * depth + games.lost
            wins = wins + np.bincount(pair, games.weight, depth**2).reshape(depth, depth)
        for _ in range(50):
            odds = expit(strength[:, None] - strength)
            links = (wins + wins.T) * odds * odds.T
            # Adding a constant fixes the common level, which no credit depends on.
            covariance = np.linalg.inv(np.diag(links.sum(axis=1)) - links + 1)
            step = covariance @ (wins - (wins + wins.T) * odds).sum(axis=1)
            strength += np.clip(step, -1, 1)
            if np.abs(step).max() < 1e-6:
                break
        return cls(np.append(np.exp(strength), 0.0), covariance, share)

    def reweighting(self, clicks: Clicks) -> Floats:
        """By click and ranker: the weight of `ips`, less that of A/B."""
        return clicks.reweighting(self.chance[clicks.places], self.share)

    def slope(self, clicks: Clicks, values: Floats) -> Floats:
        """By position and ranker: the derivative of its credit for `values` by log `chance`."""
        depth, reach = len(self.covariance), self.chance[clicks.places]
        weights = reach / (reach @ self.share)[:, None]
        credit = (clicks.trust * values)[:, None] * weights
        slope = np.zeros((depth + 1, len(self.share)))
        for ranker, places in enumerate(clicks.places.T):
            slope[:, ranker] += np.bincount(places, credit[:, ranker], depth + 1)
            slope -= self.share[ranker] * sum_by(places, weights[:, [ranker]] * credit, depth + 1)
        return slope[:depth]

    def influence(self, clicks: Clicks, slope: Any) -> Floats:
        """By click and ranker: how far it moves a credit with this `slope`, by moving `chance`."""
        lever = self.covariance @ slope
        click, won, lost, weight = Games.of(clicks, self.share, len(self.covariance))
        surprise = weight * self.chance[lost] / (self.chance[won] + self.chance[lost])
        return sum_by(click, surprise[:, None] * (lever[won] - lever[lost]), len(clicks.cell))


_FITTED: WeakKeyDictionary[ABLog, FittedExamination] = WeakKeyDictionary()


def examination_of(log: ABLog) -> FittedExamination:
    """It is fitted once for each log."""
    if log not in _FITTED:
        _FITTED[log] = FittedExamination.fit(log)
    return _FITTED[log]
