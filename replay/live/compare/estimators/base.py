"""What an estimator is, and the parts that several share."""

from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import Clicks
from replay.live.compare.metrics.base import Metric
from replay.results.readout import PER_IMPRESSION, PER_USER, CheckResult
from replay.stats.cells import Measured, sum_by


class Credit(NamedTuple):
    """By cell and ranker. A ranker's value is its mean credit for an impression."""

    earned: Floats
    #: How far each cell moves the estimate through whatever was fitted. It only widens intervals.
    influence: Floats | None = None


class Estimator:
    """A subclass gives a name, an assumption and `credit`; and `check`, if a log can refute it."""

    name: ClassVar[str]
    #: It completes "This assumes that…". Without one, the estimator holds for any users.
    assumption: ClassVar[str | None] = None
    #: Which field of the answer it may fill: `ranker` if "sure", and `likely_ranker` if "likely".
    verdict: ClassVar[Literal["sure", "likely"] | None] = None
    #: Whether it reads `log.clicks`, which takes every ranker's list and a metric of a click.
    needs_lists: ClassVar[bool] = False
    #: Whether it needs the users' history.
    needs_history: ClassVar[bool] = False
    #: Credit serves only a metric of a click or an impression, in a test with one split.
    serves_any_metric: ClassVar[bool] = False

    def applies(self, log: ABLog, metric: str) -> bool:
        if self.needs_lists and not (log.clicks and metric in log.click_metrics):
            return False
        if not self.serves_any_metric and (
            log.pers(metric) != Metric.pers or log.cells.phase is not None
        ):
            return False
        return log.has_history or not self.needs_history

    def credit(self, log: ABLog, metric: str) -> Credit:
        raise NotImplementedError

    def check(self, log: ABLog, metric: str) -> CheckResult | None:
        return None

    def refuted(self, cause: str) -> CheckResult:
        return CheckResult(self.name, False, f"{self.name} is not used: {cause}.")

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


def ab_credit(log: ABLog, totals: Floats) -> Floats:
    """All of a cell's total goes to the ranker that was shown."""
    cells = log.cells
    return np.eye(cells.arms)[cells.arm] * (totals / cells.share[cells.arm])[:, None]


def sum_over_clicks(log: ABLog, amounts: Callable[[Clicks], Floats]) -> Floats:
    """By cell and ranker: the sum of what `amounts` gives by click and ranker."""
    sums = np.zeros((len(log.cells.arm), len(log.names)))
    for clicks in log.clicks:
        sums += sum_by(clicks.cell, amounts(clicks), len(sums))
    return sums
