"""The metrics that a test can be read out on. `base` says how to add one."""

from replay.errors import ReplayError, check_choice
from replay.live.compare.metrics.base import Metric, Ratio
from replay.live.compare.metrics.clicks import ClickCount, ImportedValue, NoClicks, NoResults
from replay.live.compare.metrics.kept import KeptNumber
from replay.live.compare.metrics.orders import Buyers, NetRevenue, OrderCount, TotalRevenue
from replay.naming import snake
from replay.store.manifest import NUMBER, Store

#: The built-in ones. An imported column of the same name goes before them.
METRICS: list[Metric] = [
    ClickCount(),
    NoResults(),
    NoClicks(),
    TotalRevenue(),
    NetRevenue(),
    OrderCount(),
    Buyers(),
]


def metrics_of(store: Store) -> dict[str, Metric]:
    known: dict[str, Metric] = {column: ImportedValue(column) for column in store.metrics}
    kept = [KeptNumber(column) for column, kind in store.kept.items() if kind == NUMBER]
    for metric in (*METRICS, *kept):
        if metric.is_in(store):
            known.setdefault(metric.name, metric)
    return known


def find_metric(store: Store, name: str) -> Metric:
    """By its name in any spelling, or as a ratio of two, A/B."""
    known = metrics_of(store)
    if name.count("/") != 1:
        if snake(name) not in known and snake(name) in (metric.name for metric in METRICS):
            raise ReplayError(
                f"The metric {snake(name)} needs orders and users, and {store.path} lacks them. "
                f"Import the log again with its orders, or choose from: {', '.join(known)}."
            )
        check_choice("metric", snake(name) if snake(name) in known else name, known)
        return known[snake(name)]
    above, below = (find_metric(store, part.strip()) for part in name.split("/"))
    return Ratio(f"{above.name}/{below.name}", above.parts[0], below.parts[0])
