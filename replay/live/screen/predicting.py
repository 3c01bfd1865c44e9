"""A proposal's lift, with an interval that covers chance and the models' own error."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from replay.arrays import Counts, Flags, Floats
from replay.levels import Z_95
from replay.live.screen.models import Models, Valued
from replay.live.screen.sample import Sample

#: The models' standard error in a lift, for each share of the clicks that a proposal moves to other
#: items. docs/evidence.md says on which users it was sized, and on which it was tried.
ERROR_OF_MOVING = 0.045
#: The same for each share of the value from items that no live ranker offered for the request;
#: and from those that were never shown, or move between positions that are not linked.
ERROR_OF_UNTRIED, ERROR_OF_UNSEEN = 0.15, 0.5
#: Two positions are linked once so many items of the one have been shown at the other.
LEAST_LINKS = 20


class Prediction(NamedTuple):
    lift: float
    low: float
    high: float
    #: Shares of its predicted value.
    unseen: float
    untried: float
    unlinked: float


def linked_positions(sample: Sample, usual_place: Counts) -> Counts:
    """A number for each position, which two share if the log has moved items between them, directly
    or by way of others. Only then can it say how much better the one is than the other."""
    is_shown, depth = sample.shown >= 0, sample.depth
    position, usual = np.nonzero(is_shown)[1], usual_place[sample.shown[is_shown]]
    moves = np.bincount((usual * depth + position)[usual < depth], minlength=depth**2)
    return connected_components(moves.reshape(depth, depth) >= LEAST_LINKS, directed=False)[1]


class Predictor:
    """`is_unseen`, `is_untried` and the place in the control's list are by candidate."""

    def __init__(
        self,
        sample: Sample,
        models: Models,
        is_unseen: Flags,
        is_untried: Flags,
        usual_place: Counts,
    ) -> None:
        self.sample, self.models, self.usual_place = sample, models, usual_place
        self.is_unseen, self.is_untried = is_unseen, is_untried
        self.links = linked_positions(sample, usual_place)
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

    def _unlinked(self, lists: Counts, own: Valued) -> float:
        """The share of the value from items that move between positions that are not linked."""
        depth = self.sample.depth
        usual = self.usual_place[lists[:, :depth]]
        is_unlinked = (usual < depth) & (self.links[np.minimum(usual, depth - 1)] != self.links)
        return (own.values * is_unlinked).sum(axis=1) @ self.sample.stands_for / (own.total or 1.0)

    def predict(self, lists: Counts) -> Prediction:
        own = self.models.value(lists, self.sample.stands_for)
        ratio = own.total / self.control.total
        values = self._shares(lists, own.values)
        unseen, untried = float(values @ self.is_unseen), float(values @ self.is_untried)
        unlinked = self._unlinked(lists, own)
        moved = np.abs(self._shares(lists, own.chance) - self.control_clicks).sum() / 2
        error = math.hypot(
            math.sqrt(max(self._variance(own, ratio), 0.0)),
            ERROR_OF_MOVING * moved,
            ERROR_OF_UNTRIED * untried,
            ERROR_OF_UNSEEN * (unseen + unlinked),
        )
        lift, reach = ratio - 1, Z_95 * error
        return Prediction(lift, max(lift - reach, -1.0), lift + reach, unseen, untried, unlinked)
