"""What estimators are given: an A/B log, summed up."""

from collections.abc import Iterable
from dataclasses import dataclass

from replay.analysis.cells import Cells
from replay.analysis.clicks import Clicks


@dataclass(frozen=True, eq=False)
class ABLog:
    names: list[str]
    #: The control's place in `names`.
    control: int
    cells: Cells
    #: In batches. It is empty where the rankers' lists are not known.
    clicks: Iterable[Clicks] = ()
    depth: int = 1
    #: How many of the rankers were already in use before --since.
    rankers_in_history: int = 0

    @property
    def challengers(self) -> list[int]:
        return [ranker for ranker in range(len(self.names)) if ranker != self.control]

    def column(self, metric: str) -> int:
        """Of the clicks' `values`."""
        return [*self.cells.totals].index(metric)

    def sample(self) -> Clicks:
        """The first batch. Units are in a random order, so it is a random sample of them."""
        return next(iter(self.clicks))
