"""Estimators that share each click's whole value among the rankers, and their common check.

Such an estimator is A/B's credit plus a correction, whose mean is 0 if its assumption holds. That
is true of any set of clicks that is chosen by the lists alone. So the check counts clicks, which
are far less noisy than values, among the items that a ranker moves up, moves down, or leaves.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import chdtrc

from replay.arrays import Floats
from replay.levels import CHECK_LEVEL
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import Clicks
from replay.live.compare.estimators.base import Credit, Estimator, ab_credit, mean_of
from replay.results.readout import CheckResult

#: Gives each click's value.
Valuation = Callable[[Clicks], Floats]


def _moved(clicks: Clicks, ranker: int, control: int, direction: int) -> Floats:
    moves = np.sign(clicks.places[:, ranker] - clicks.places[:, control])
    return (moves == direction).astype(float)


class Sharing(Estimator):
    needs_lists = True
    #: It completes "… is not used:", where the check fails.
    refuted_by: ClassVar[str]

    def correction(self, log: ABLog, value: Valuation) -> Credit:
        """This estimator's credit less A/B's."""
        raise NotImplementedError

    def credit(self, log: ABLog, metric: str) -> Credit:
        column = log.column(metric)
        correction = self.correction(log, lambda clicks: clicks.values[:, column])
        return correction._replace(
            earned=ab_credit(log, log.cells.totals[metric]) + correction.earned
        )

    def _p_value(self, log: ABLog, ranker: int) -> float:
        """Of a Wald test that the corrections of `ranker` and the control agree in every set."""
        gaps, errors = [], []
        for direction in (-1, 0, 1):
            value = partial(_moved, ranker=ranker, control=log.control, direction=direction)
            found = mean_of(log, self.correction(log, value))
            gaps.append(found.values[ranker] - found.values[log.control])
            errors.append(found.errors[:, ranker] - found.errors[:, log.control])
        variances, directions = np.linalg.eigh(np.array(errors) @ np.array(errors).T)
        # A fit can force a sum of the gaps to 0, which then has next to no variance.
        free = variances > max(1e-3 * variances.max(), 1e-24)
        statistic = ((np.array(gaps) @ directions[:, free]) ** 2 / variances[free]).sum()
        return float(chdtrc(free.sum(), statistic)) if free.any() else 1.0

    def check(self, log: ABLog, metric: str) -> CheckResult:
        sample = log.sample()
        rows = slice(int(sample.cell[-1]) + 1)
        part = replace(log, cells=log.cells.take(rows, log.cells.unit[rows]), clicks=[sample])
        lowest = min(self._p_value(part, ranker) for ranker in log.challengers)
        if lowest * len(log.challengers) < CHECK_LEVEL:
            return self.refuted(self.refuted_by)
        return CheckResult(self.name, True, f"The clicks do not contradict that {self.assumption}.")
