"""The metrics that a test can be read out on. `base` says how to add one."""

from replay.errors import check_choice
from replay.reading.names import snake
from replay.readout.metrics.base import Metric
from replay.readout.metrics.clicks import ClickCount
from replay.readout.metrics.imported import ImportedValue
from replay.store.manifest import CLICKS, Store

#: The built-in ones. An imported column of the same name goes before them.
METRICS: list[Metric] = [
    ClickCount(),
]


def find_metric(store: Store, name: str) -> Metric:
    known: dict[str, Metric] = {column: ImportedValue(column) for column in store.metrics}
    for metric in METRICS:
        known.setdefault(metric.name, metric)
    check_choice("metric", snake(name) if snake(name) in known else name, known)
    return known[snake(name)]


def metric_names(store: Store, asked: list[str]) -> list[str]:
    """Each once, as results spell it. Without any, the store's own and the clicks."""
    names = [find_metric(store, name).name for name in asked] or [*store.metrics, CLICKS]
    return [*dict.fromkeys(names)]
