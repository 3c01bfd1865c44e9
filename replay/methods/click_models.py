"""Click models: P(c_d = 1 | r) = P(e_d = 1 | r) P(a_d = 1 | d), examination times attraction.

The top position is always examined, and `next_examination` walks down from there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled, inline


@inline
def smoothed_rate(clicks: float, examinations: float) -> float:
    return (clicks + 1) / (examinations + 2)


@compiled
class Cascade(NamedTuple):
    """Users read from the top and leave at their first click."""

    clicks: Floats
    examinations: Floats
    attraction: Floats

    @staticmethod
    def start(items: int, depth: int) -> "Cascade":
        return Cascade(np.zeros(items), np.zeros(items), np.full(items, 0.5))

    def next_examination(self, examination: float, position: int, item: int) -> float:
        return examination * (1 - self.attraction[item])

    def loss_below(self, item: int) -> float:
        """The share of the clicks below an item that one more unit of its attraction takes away."""
        return 1 / (1 - self.attraction[item])

    def observe(self, impression: Impression) -> None:
        for position in range(impression.examined()):
            item = impression.items[position]
            self.examinations[item] += 1
            self.clicks[item] += impression.clicked[position]
            self.attraction[item] = smoothed_rate(self.clicks[item], self.examinations[item])


@compiled
class PositionBased(NamedTuple):
    """Examination depends on the position alone.

    Attraction is clicks over expected examinations, and examination is clicks over expected
    attraction. Each impression takes one step of that alternation.
    """

    clicks: Floats
    position_clicks: Floats
    #: Impressions by position and item.
    shown: Floats
    attraction: Floats
    #: By position, with one spare entry below the last.
    examination: Floats

    @staticmethod
    def start(items: int, depth: int) -> "PositionBased":
        counts = np.zeros(items), np.zeros(depth), np.zeros((depth, items))
        return PositionBased(*counts, np.full(items, 0.5), np.ones(depth + 1))

    def next_examination(self, examination: float, position: int, item: int) -> float:
        return self.examination[position + 1]

    def loss_below(self, item: int) -> float:
        return 0.0

    def observe(self, impression: Impression) -> None:
        depth, items = self.shown.shape
        for position in range(depth):
            item = impression.items[position]
            self.shown[position, item] += 1
            self.clicks[item] += impression.clicked[position]
            self.position_clicks[position] += impression.clicked[position]
        for item in range(items):
            examinations = 0.0
            for position in range(depth):
                examinations += self.shown[position, item] * self.examination[position]
            self.attraction[item] = min(smoothed_rate(self.clicks[item], examinations), 1.0)
        for position in range(1, depth):
            attracted = 0.0
            for item in range(items):
                attracted += self.shown[position, item] * self.attraction[item]
            rate = (self.position_clicks[position] + 1) / (attracted + 1)
            self.examination[position] = min(rate, 1.0)


ClickModel = Cascade | PositionBased

CLICK_MODELS: dict[str, Callable[[int, int], ClickModel]] = {
    "cascade": Cascade.start,
    "pbm": PositionBased.start,
}
