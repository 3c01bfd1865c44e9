"""What estimators are given: an A/B log, summed up."""

from collections.abc import Iterable
from dataclasses import dataclass

from replay.readout.arms import LEAST_UNITS
from replay.readout.clicks import Clicks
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

    def column(self, metric: str) -> int:
        """Of the clicks' `values`."""
        return self.click_metrics.index(metric)

    def sample(self) -> Clicks:
        """The first batch. Units are in a random order, so it is a random sample of them."""
        return next(iter(self.clicks))
