"""`clicks`: every click is worth 1."""

from replay.compare.metrics.base import ClickMetric
from replay.store.manifest import CLICKS, Store
from replay.store.views import values_of


class ClickCount(ClickMetric):
    name = CLICKS

    def values(self) -> str:
        return values_of(CLICKS)

    def value_at(self, position: str) -> str:
        return "1"

    def total(self, store: Store) -> str:
        if store.metrics:  # A value is there exactly where a click is, and is read anyway.
            return f"list_count({values_of(store.metrics[0])})"
        return "coalesce(list_sum(clicked), 0)"
