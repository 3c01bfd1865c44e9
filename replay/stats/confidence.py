"""From an estimate of the rankers' values to intervals and a winner."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from replay.levels import LEVEL
from replay.stats.cells import Cells, Measured
from replay.stats.intervals import anytime_reach

#: Any-time intervals are narrowest, for their kind, at this many users.
PLANNED_USERS = 5_000


@dataclass(frozen=True)
class Confidence:
    """How far intervals reach. They allow for the number of rankers, by Bonferroni."""

    cells: Cells
    rankers: int
    anytime: bool = False

    @property
    def level(self) -> float:
        return LEVEL / max(self.rankers - 1, 1)

    def reach(self, ranker: int, other: int) -> float:
        """In standard errors."""
        # In an interleaved log, all users are in one arm.
        arms = [ranker, other] if self.cells.arms > 1 else [0]
        if self.anytime:
            users = float(self.cells.by_arm(self.cells.users)[arms].sum())
            return anytime_reach(users, PLANNED_USERS, self.level)
        return float(stdtrit(self.cells.freedom(arms), 1 - self.level / 2))

    def winner(self, measured: Measured) -> int | None:
        """The ranker that is surely ahead of every other."""
        best = int(np.argmax(measured.values))
        for other in range(self.rankers):
            lead, error = measured.difference(best, other)
            if other != best and not lead > self.reach(best, other) * error:
                return None
        return best

    def interval(
        self, measured: Measured, ranker: int, other: int
    ) -> tuple[float, float | None, float | None]:
        """The difference, and the ends of its interval."""
        difference, error = measured.difference(ranker, other)
        reach = self.reach(ranker, other)
        if math.isinf(reach):
            return difference, None, None
        return difference, difference - reach * error, difference + reach * error

    def relative(
        self, measured: Measured, ranker: int, control: int
    ) -> tuple[float | None, float | None, float | None]:
        """The lift, and the ends of Fieller's interval, which allows for doubt about the control.

        Those are the lifts x for which `difference − x × |control's value|` could be 0.
        """
        difference, error = measured.difference(ranker, control)
        base, reach = float(measured.values[control]), self.reach(ranker, control)
        if base == 0:
            return None, None, None
        own = measured.covariance[control, control]
        shared = np.sign(base) * (measured.covariance[ranker, control] - own)
        lift = difference / abs(base)
        if math.isinf(reach) or (a := base**2 - reach**2 * own) <= 0:
            return lift, None, None
        b = difference * abs(base) - reach**2 * shared
        root = math.sqrt(max(b**2 - a * (difference**2 - reach**2 * error**2), 0.0))
        return lift, float((b - root) / a), float((b + root) / a)
