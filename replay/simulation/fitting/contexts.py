"""What, besides the item, the fitted users heed: the position, and the clicks around it.

A click's *state* says how far above the previous click was, and whether there were several. That is
the user browsing model, which contains both the cascade and the position-based model. A value's
*setting* says whether a click came before it, and whether one came after.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from replay.arrays import Counts, Floats

#: Distances to the previous click are told apart up to this one.
FARTHEST = 5
#: State 0 is before any click, 1 to 5 are the distances after one, and 6 to 10 after several.
STATES = 1 + 2 * FARTHEST
#: The next state, by state, after a position without a click and after one with a click.
IF_PASSED = np.array([0, 2, 3, 4, 5, 5, 7, 8, 9, 10, 10])
IF_CLICKED = np.array([1] + [1 + FARTHEST] * (STATES - 1))
#: 2 for a click before, plus 1 for a click after.
SETTINGS = 4
#: Below this position, neighbouring positions share their factors.
SEPARATE_POSITIONS = 12


def _alike(*features: Any) -> Floats:
    return np.prod([np.equal.outer(feature, feature) for feature in features], axis=0, dtype=float)


def _shared(feature: Any) -> Floats:
    return np.outer(feature, feature).astype(float)


@dataclass(frozen=True)
class Layout:
    """Rankings are compared down to `depth`. The fit also learns from positions down to `reach`."""

    depth: int
    reach: int

    @cached_property
    def starts(self) -> Counts:
        """The first position of each band of positions, from 0."""
        wider = SEPARATE_POSITIONS * 1.3 ** np.arange(20)
        starts = np.unique([*range(SEPARATE_POSITIONS), *wider.astype(int), self.depth])
        return starts[starts < self.reach]

    @cached_property
    def band(self) -> Counts:
        """By position."""
        return np.searchsorted(self.starts, np.arange(self.reach), side="right") - 1

    def click_prior(self) -> Floats:
        """The prior covariance of the log click factors, by band and state."""
        band, state = np.divmod(np.arange(len(self.starts) * STATES), STATES)
        depth, after = np.log1p(self.starts[band]), state > 0
        return (
            3.0**2
            + 0.7**2 * _shared(depth)
            + 0.15**2 * (_alike(band) + _alike(band, state) * _shared(after))
            + _shared(after) * (2.0**2 + 0.3**2 * _shared(depth) + 0.3**2 * _alike(state))
            + 0.5**2 * _shared(state > FARTHEST)
        )

    def value_prior(self) -> Floats:
        """The prior covariance of the log value factors, by band and setting."""
        band, setting = np.divmod(np.arange(len(self.starts) * SETTINGS), SETTINGS)
        below = self.starts[band] >= self.depth
        return (
            1.0
            + 0.2**2 * _shared(np.log1p(self.starts[band]))
            + 0.05**2 * _alike(band, setting)
            + 0.3**2 * (_shared(setting >= 2) + _shared(below))
            + 1.5**2 * _shared(setting % 2) * _alike(below)
        )

    def by_position(self, factors: Floats) -> Floats:
        """Factors by context, as a table by position down to `depth`, and state or setting."""
        return factors.reshape(len(self.starts), -1)[self.band[: self.depth]]
