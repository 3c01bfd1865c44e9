"""A number in a column of --keep, or in a record's `context`, such as `latency_ms`."""

import re

from replay.live.compare.metrics.base import Metric, Ratio
from replay.results.readout import PER_IMPRESSION
from replay.store.manifest import Store
from replay.system.database import name as quoted

_A_COST = re.compile(r"latency|error|timeout|(^|_)(response|load|render)_(time|ms)")


class _Summed(Metric):
    def __init__(self, name: str, sql: str) -> None:
        self.name, self.sql = name, sql

    def total(self, store: Store) -> str:
        return self.sql


class KeptNumber(Ratio):
    """Its mean is over the impressions that have it."""

    pers = (PER_IMPRESSION,)

    def __init__(self, name: str) -> None:
        total = _Summed(f"sum of {name}", f"coalesce({quoted(name)}, 0)")
        super().__init__(
            name, total, _Summed(f"count of {name}", f"({quoted(name)} NOT NULL)::INT")
        )
        self.lower_is_better = total.lower_is_better = bool(_A_COST.search(name))
