"""A column of values that was imported, such as `dwell` or `revenue`."""

from replay.compare.metrics.base import ClickMetric
from replay.store.views import values_of


class ImportedValue(ClickMetric):
    def __init__(self, name: str) -> None:
        self.name = name

    def values(self) -> str:
        return values_of(self.name)
