"""The metrics of clicks: their values, their number, and the searches that got none."""

from replay.live.compare.metrics.base import ClickMetric, Metric
from replay.store.manifest import CLICKS, LATER_PAGE, Store
from replay.store.views import values_of


class ImportedValue(ClickMetric):
    """A column of values that was imported, such as `dwell` or `revenue`."""

    def __init__(self, name: str) -> None:
        self.name = name

    def values(self) -> str:
        return values_of(self.name)


class ClickCount(ClickMetric):
    """Every click is worth 1."""

    name = CLICKS

    def values(self) -> str:
        return values_of(CLICKS)

    def value_at(self, position: str) -> str:
        return "1"

    def total(self, store: Store) -> str:
        if store.metrics:  # A value is there exactly where a click is, and is read anyway.
            return f"list_count({values_of(store.metrics[0])})"
        return "coalesce(list_sum(clicked), 0)"


class NoResults(Metric):
    name = "no_results"
    is_rate = True
    lower_is_better = True

    def total(self, store: Store) -> str:
        return "(len(clicked) = 0)::INT"


class NoClicks(Metric):
    name = "no_clicks"
    is_rate = True
    lower_is_better = True

    def total(self, store: Store) -> str:
        return f"({ClickCount().total(store)} = 0 AND NOT {LATER_PAGE})::INT"
