"""Evidence of a misfit that differs from place to place, as where an item sways its neighbour.

A *place* is one position of one input ranking. Such misfits mostly cancel in a ranking's total, and
have no trend with position. They show as residuals by place that are larger than chance allows.
"""

import math
from typing import NamedTuple

from replay.methods.compiled import compiled

#: A residual holds its own place's misfit and, through the fit, that of the item's other places.
#: That doubles its variance if there is one other, and adds nothing if there are many.
OWN_AND_OTHERS = 1.5


@compiled
class Scatter(NamedTuple):
    """Sums over the places. A misfit m multiplies a residual's variance by 1 + m² × sensitivity.

    Each place is weighted by its sensitivity, and by the freedom that the fit left to its residual.
    """

    weight: float
    #: Of the squared residuals over their variances by chance, and of the sensitivities.
    squares: float
    sensitivity: float

    def with_place(self, seen: float, expected: float, noise: float, freedom: float) -> "Scatter":
        """`noise` is the variance of `seen`. `freedom` is 0 if the model was fitted to this place
        alone, and 1 if it was fitted to others."""
        if noise <= 0 or freedom <= 0:
            return self
        sensitivity = OWN_AND_OTHERS * freedom * expected**2 / noise
        weight = freedom * sensitivity
        return Scatter(
            self.weight + weight,
            self.squares + weight * (seen - expected) ** 2 / (freedom * noise),
            self.sensitivity + weight * sensitivity,
        )

    def likelihood(self, square_of_misfit: float) -> float:
        """The log likelihood, as that of so many equal places as match the sums."""
        places = self.weight**2 / self.sensitivity
        spread = 1 + square_of_misfit * self.sensitivity / self.weight
        return -0.5 * places * (math.log(spread) + self.squares / self.weight / spread)
