"""A proposal's lift, with an interval that covers chance and the models' own error."""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Counts, Flags, Floats
from replay.levels import Z_95
from replay.readout.screening.models import Models, Valued
from replay.readout.screening.sample import Sample

#: The models' standard error in a lift, for each share of the clicks that a proposal moves to other
#: items. docs/evidence.md says on which users it was sized, and on which it was tried.
ERROR_OF_MOVING = 0.04
#: The same for each share of the value from items that are untried for the user, or never shown.
ERROR_OF_UNTRIED, ERROR_OF_UNSEEN = 0.15, 0.5


class Prediction(NamedTuple):
    lift: float
    low: float
    high: float
    #: Shares of its predicted value.
    unseen: float
    untried: float


class Predictor:
    """`is_unseen` and `is_untried` are by candidate."""

    def __init__(self, sample: Sample, models: Models, is_unseen: Flags, is_untried: Flags) -> None:
        self.sample, self.models = sample, models
        self.is_unseen, self.is_untried = is_unseen, is_untried
        self.control = models.value(sample.lists[0], sample.stands_for)
        self.control_clicks = self._shares(sample.lists[0], self.control.chance)

    def _shares(self, lists: Counts, amounts: Floats) -> Floats:
        """Each candidate's share of the amounts."""
        candidates = lists[:, : self.sample.depth]
        weighted = (amounts * self.sample.stands_for[:, None])[candidates >= 0]
        summed = np.bincount(candidates[candidates >= 0], weighted, len(self.is_unseen))
        return summed / (summed.sum() or 1.0)

    def _variance(self, own: Valued, ratio: float) -> float:
        """From the coefficients, and from which users came."""
        sample, control = self.sample, self.control
        slopes = own.slopes - ratio * control.slopes
        gaps = (own.values - ratio * control.values).sum(axis=1) * sample.stands_for
        of_users = (np.bincount(sample.cluster, gaps) ** 2).sum()
        return (slopes @ self.models.covariance @ slopes + of_users) / control.total**2

    def predict(self, lists: Counts) -> Prediction:
        own = self.models.value(lists, self.sample.stands_for)
        ratio = own.total / self.control.total
        values = self._shares(lists, own.values)
        unseen, untried = float(values @ self.is_unseen), float(values @ self.is_untried)
        moved = np.abs(self._shares(lists, own.chance) - self.control_clicks).sum() / 2
        error = math.hypot(
            math.sqrt(max(self._variance(own, ratio), 0.0)),
            ERROR_OF_MOVING * moved,
            ERROR_OF_UNTRIED * untried,
            ERROR_OF_UNSEEN * unseen,
        )
        lift = ratio - 1
        return Prediction(
            lift, max(lift - Z_95 * error, -1.0), lift + Z_95 * error, unseen, untried
        )
