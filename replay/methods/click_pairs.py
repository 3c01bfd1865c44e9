"""How often two positions of an input ranking were clicked together, and the noise that follows."""

from typing import NamedTuple

import numpy as np

from replay.arrays import Floats, Items
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled


@compiled
class ClickPairs(NamedTuple):
    #: By input ranking: its impressions, and its joint clicks by position and position.
    impressions: Floats
    together: Floats

    @staticmethod
    def empty(inputs: int, depth: int) -> "ClickPairs":
        return ClickPairs(np.zeros(inputs), np.zeros((inputs, depth, depth)))

    def count_pairs(self, i: int, impression: Impression) -> None:
        self.impressions[i] += 1
        for one in range(len(impression.items)):
            if impression.clicked[one]:
                for other in range(len(impression.items)):
                    self.together[i, one, other] += impression.clicked[other]

    def click_rate(self, i: int, position: int) -> float:
        return self.together[i, position, position] / max(self.impressions[i], 1.0)

    def total_variance(self, i: int, ranking: Items, means: Floats) -> float:
        """Of one impression's total, if each click were worth its item's entry of `means`.

        It counts one more click on the dearest item, so that a few quiet impressions prove nothing.
        """
        shown, total, square, dearest = self.impressions[i], 0.0, 0.0, 0.0
        if shown < 2:
            return np.inf
        for one in range(len(ranking)):
            mean = means[ranking[one]]
            total += self.together[i, one, one] * mean
            dearest = max(dearest, mean**2)
            for other in range(len(ranking)):
                square += self.together[i, one, other] * mean * means[ranking[other]]
        return max(square + dearest - total**2 / shown, 0.0) / (shown - 1)
