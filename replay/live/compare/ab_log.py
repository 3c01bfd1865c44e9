"""What estimators are given: an A/B log, summed up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from replay.arrays import Floats
from replay.live.compare.arms import LEAST_UNITS
from replay.live.compare.clicks import Clicks
from replay.live.compare.metrics.base import Metric, Ratio
from replay.results.readout import PER_IMPRESSION
from replay.stats.cells import Cells
from replay.store.manifest import CLICKS


@dataclass(frozen=True, eq=False)
class ABLog:
    names: list[str]
    #: The control's place in `names`.
    control: int
    cells: Cells
    #: In batches. It is empty where the rankers' lists are not known.
    clicks: Iterable[Clicks] = ()
    #: The metrics that the clicks have values of.
    click_metrics: tuple[str, ...] = ()
    depth: int = 1
    #: How many of the rankers were already in use before --since.
    rankers_in_history: int = 0
    #: The asked metrics, by name. Any other of the cells' totals is a number of an impression.
    metrics: Mapping[str, Metric] = field(default_factory=dict)

    @property
    def challengers(self) -> list[int]:
        return [ranker for ranker in range(len(self.names)) if ranker != self.control]

    @property
    def has_history(self) -> bool:
        """Whether enough users of each ranker clicked before --since."""
        cells = self.cells
        if not cells.earlier_totals:
            return False
        return cells.by_arm((cells.earlier_totals[CLICKS] > 0).astype(float)).min() >= LEAST_UNITS

    def pers(self, metric: str) -> Sequence[str]:
        return self.metrics.get(metric, Metric).pers

    def sums(self, metric: str, per: str, of_history: bool = False) -> tuple[Floats, Floats]:
        """By cell, what a value adds up and what it divides by; or what history predicts."""
        cells, found = self.cells, self.metrics.get(metric)
        totals = cells.earlier_totals if of_history else cells.totals
        if isinstance(found, Ratio):
            return totals[found.numerator.name], totals[found.denominator.name]
        if per == PER_IMPRESSION:
            return (cells.expected_totals if of_history else totals)[metric], cells.impressions
        return totals[metric], cells.users

    def column(self, metric: str) -> int:
        """Of the clicks' `values`."""
        return self.click_metrics.index(metric)

    def sample(self) -> Clicks:
        """The first batch. Units are in a random order, so it is a random sample of them."""
        return next(iter(self.clicks))
