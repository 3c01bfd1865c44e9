"""`clicks`: every click is worth 1."""

from replay.readout.metrics.base import ClickMetric, down_to
from replay.store.manifest import CLICKS, Store
from replay.store.views import values_of


class ClickCount(ClickMetric):
    name = CLICKS

    def values(self) -> str:
        return values_of(CLICKS)

    def value_at(self, position: str) -> str:
        return "1"

    def total(self, store: Store, depth: int | None) -> str:
        if store.metrics:  # A value is there exactly where a click is, and is read anyway.
            return f"list_count({down_to(values_of(store.metrics[0]), depth)})"
        return f"coalesce(list_sum({down_to('clicked', depth)}), 0)"
