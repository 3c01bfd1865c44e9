"""The click model of `contrast`: the cascade, until a user clicks twice.

    P(click at k) = attraction × look_k × (onward, if a click came before; else 1)

The cascade has look = 1 and onward = 0. Position-based users have onward = 1.
"""

from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.methods.click_models import smoothed_rate
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled

#: A position's look starts from this many clicks at the look of the position above.
LOOK_WEIGHT = 2.0


@compiled
class Browsing(NamedTuple):
    #: By item. Examinations are expected ones once users click several times.
    clicks: Floats
    examinations: Floats
    attraction: Floats
    #: Impressions by position, whether a click came before, and item; and clicks by position.
    shown: Floats
    position_clicks: Floats
    look: Floats
    onward: Floats

    @staticmethod
    def start(items: int, depth: int) -> "Browsing":
        by_item = np.zeros(items), np.zeros(items), np.full(items, 0.5)
        counts = np.zeros((depth, 2, items)), np.zeros(depth)
        return Browsing(*by_item, *counts, np.ones(depth), np.zeros(1))

    def observe(self, impression: Impression) -> None:
        examined, after = impression.examined(), 0
        for position in range(len(impression.items)):
            item, clicked = impression.items[position], impression.clicked[position]
            self.shown[position, after, item] += 1
            self.position_clicks[position] += clicked
            self.clicks[item] += clicked
            if self.onward[0] > 0:
                self.examinations[item] += self.look[position] * (self.onward[0] if after else 1.0)
            else:
                self.examinations[item] += position < examined
            self.attraction[item] = smoothed_rate(self.clicks[item], self.examinations[item])
            after = max(after, int(clicked))

    def fit_attraction(self) -> None:
        self.examinations[:] = 0.0
        for position in range(len(self.look)):
            for item in range(len(self.clicks)):
                exposed = (
                    self.shown[position, 0, item] + self.onward[0] * self.shown[position, 1, item]
                )
                self.examinations[item] += self.look[position] * exposed
        for item in range(len(self.clicks)):
            self.attraction[item] = smoothed_rate(self.clicks[item], self.examinations[item])

    def hazard(self, position: int, item: int) -> float:
        """The chance of a click, if none came before."""
        return min(self.look[position] * self.attraction[item], 1.0)

    def reach(self, position: int, quiet: float) -> float:
        """The chance of examination. `quiet` is the chance that no click came before."""
        return self.look[position] * (quiet + self.onward[0] * (1 - quiet))
