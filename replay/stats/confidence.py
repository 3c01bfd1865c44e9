"""From an estimate of the rankers' values to intervals and a winner."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtrit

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
    #: The number of parts of the log that are each read out like this.
    parts: int = 1

    @property
    def level(self) -> float:
        return LEVEL / max(self.rankers - 1, 1) / self.parts

    def reach(self, ranker: int, other: int, growth: float = 1.0) -> float:
        """In standard errors, once the test has `growth` times its users."""
        # In an interleaved log, all users are in one arm.
        arms = [ranker, other] if self.cells.arms > 1 else [0]
        one_look = float(stdtrit(growth * self.cells.freedom(arms), 1 - self.level / 2))
        if not self.anytime:
            return one_look
        users = growth * float(self.cells.by_arm(self.cells.users)[arms].sum())
        return max(anytime_reach(users, PLANNED_USERS, self.level), one_look)

    def beats(self, measured: Measured, ranker: int, other: int) -> bool:
        lead, error = measured.difference(ranker, other)
        return lead > self.reach(ranker, other) * error

    def not_beaten_by(self, measured: Measured, ranker: int) -> list[int]:
        others = (other for other in range(self.rankers) if other != ranker)
        return [other for other in others if not self.beats(measured, ranker, other)]

    def winner(self, measured: Measured, control: int | None) -> int | None:
        """The best of the rankers that surely beat the control, or else one that beats all."""
        ranked = np.argsort(-measured.values, stable=True).tolist()
        for ranker in ranked:
            if control is not None and self.beats(measured, ranker, control):
                return ranker
        return None if self.not_beaten_by(measured, ranked[0]) else ranked[0]

    def interval(
        self, measured: Measured, ranker: int, other: int
    ) -> tuple[float, float | None, float | None]:
        """The difference, and the ends of its interval."""
        difference, error = measured.difference(ranker, other)
        reach = self.reach(ranker, other)
        if math.isinf(reach):
            return difference, None, None
        return difference, difference - reach * error, difference + reach * error

    def side_of(self, measured: Measured, ranker: int, control: int, lift: float) -> int:
        """1 if the ranker's lift is surely above `lift`, -1 if it is surely not, and else 0."""
        weights = np.zeros(len(measured.values))
        weights[ranker] = 1
        weights[control] = -1 - lift * np.sign(measured.values[control])
        excess = weights @ measured.values
        error = np.linalg.norm(measured.errors @ weights)
        margin = self.reach(ranker, control) * error if error else 0.0
        if excess > margin:
            return 1
        return -1 if excess <= -margin else 0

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


def p_of_equal_lifts(parts: Sequence[Measured], ranker: int, control: int) -> float:
    """A Wald test that the ratio of two rankers' values is the same in all parts of a log.

    The parts may share units. Their values must not be 0.
    """
    logs = np.array([math.log(abs(one.values[ranker] / one.values[control])) for one in parts])
    errors = np.zeros((max(len(one.errors) for one in parts), len(parts)))
    for column, one in enumerate(parts):
        relative = one.errors[:, [ranker, control]] / one.values[[ranker, control]]
        errors[: len(relative), column] = relative[:, 0] - relative[:, 1]
    gaps, gap_errors = logs[1:] - logs[0], errors[:, 1:] - errors[:, :1]
    statistic = gaps @ np.linalg.pinv(gap_errors.T @ gap_errors, hermitian=True) @ gaps
    return float(chdtrc(len(gaps), statistic))
