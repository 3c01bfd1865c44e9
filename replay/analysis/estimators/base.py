"""What an estimator is, and the parts that several share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from replay.analysis.ab_log import ABLog
from replay.analysis.cells import Measured, sum_by
from replay.analysis.clicks import Clicks
from replay.analysis.question import PER_IMPRESSION, PER_USER
from replay.arrays import Floats

#: How often the check of an estimator fails where its assumption holds.
CHECK_LEVEL = 0.01


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str


class Credit(NamedTuple):
    """By cell and ranker. A ranker's value is its mean credit for an impression."""

    earned: Floats
    #: How far each cell moves the estimate through whatever was fitted. It only widens intervals.
    influence: Floats | None = None

    def of_cells(self, rows: slice) -> "Credit":
        return Credit(self.earned[rows], None if self.influence is None else self.influence[rows])


class Estimator:
    """A subclass gives a name, an assumption and `credit`; and `check`, if a log can refute it."""

    name: ClassVar[str]
    #: It completes "This assumes that…". Without one, the estimator holds for any users.
    assumption: ClassVar[str | None] = None
    #: Which field of the answer it may fill: `ranker` if "sure", and `likely_ranker` if "likely".
    verdict: ClassVar[Literal["sure", "likely"] | None] = None
    needs_lists: ClassVar[bool] = True

    def applies(self, log: ABLog) -> bool:
        return bool(log.clicks) or not self.needs_lists

    def credit(self, log: ABLog, metric: str) -> Credit:
        raise NotImplementedError

    def check(self, log: ABLog, metric: str) -> Check | None:
        return None

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        """Each ranker's value per impression and per user."""
        cells = log.cells
        per_impression = mean_of(log, self.credit(log, metric))
        activity = cells.arm_means(cells.impressions, cells.users)
        return {PER_IMPRESSION: per_impression, PER_USER: per_impression * activity}


def mean_of(log: ABLog, credit: Credit) -> Measured:
    measured = log.cells.mean_credit(credit.earned)
    if credit.influence is None:
        return measured
    moved = log.cells.mean_credit(credit.influence)
    return Measured(measured.values, measured.errors + moved.errors)


def ab_credit(log: ABLog, metric: str) -> Floats:
    """All of a cell's total goes to the ranker that was shown."""
    cells = log.cells
    return np.eye(cells.arms)[cells.arm] * (cells.totals[metric] / cells.share[cells.arm])[:, None]


def sum_over_clicks(log: ABLog, amounts: Callable[[Clicks], Floats]) -> Floats:
    """By cell and ranker: the sum of what `amounts` gives by click and ranker."""
    sums = np.zeros((len(log.cells.arm), len(log.names)))
    for clicks in log.clicks:
        sums += sum_by(clicks.cell, amounts(clicks), len(sums))
    return sums
