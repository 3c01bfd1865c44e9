"""`no_results` and `no_clicks`: 1 for a search that found nothing, or that got no click."""

from replay.compare.metrics.base import Metric
from replay.compare.metrics.clicks import ClickCount
from replay.store.manifest import LATER_PAGE, Store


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
