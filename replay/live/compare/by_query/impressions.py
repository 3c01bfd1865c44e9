"""Reading each query's impressions out of the store, as arrays."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from replay.arrays import Counts, Flags, Floats, Items
from replay.live.compare.scope import Scope
from replay.methods.comparison import Comparison, filled
from replay.methods.sums import Sums, Units
from replay.store.lists import QueryLists
from replay.store.manifest import LATER_PAGE
from replay.store.views import ID_DRAW
from replay.system.database import Relation
from replay.system.grouping import whole_groups

#: A ranker may show another list than the compared one in up to this share of a query's traffic.
MOST_OFF_LIST = 0.01


class ImpressionArrays(NamedTuple):
    """One query's impressions. The first three arrays are by impression and position."""

    items: Items
    clicked: Flags
    values: Floats
    #: The input ranking that it showed, or their number if it showed none.
    shown: Items
    #: A hash of its user or, without one, of its id.
    unit: Any
    phase: Counts
    #: Since 1970, or 0 in a log without times.
    hour: Counts

    def where(self, kept: Flags | Counts) -> Self:
        return type(self)(*(column[kept] for column in tuple[Any, ...](self)))

    def sums(self, inputs: int, by_user: bool, weights: Floats | None = None) -> Sums:
        """The sums of an A/B test. All of the impressions must have shown an input ranking."""
        order = np.lexsort((self.unit, self.shown)) if by_user else np.argsort(self.shown)
        if weights is not None:
            order = order[weights[order] > 0]
        own = self.where(order)
        firsts = np.ones(len(order), bool)
        if by_user:
            firsts[1:] = (own.unit[1:] != own.unit[:-1]) | (own.shown[1:] != own.shown[:-1])
        start = np.searchsorted(own.shown, np.arange(inputs + 1))
        weights = None if weights is None else weights[order]
        return Units.of(own.clicked, own.values, firsts, start, weights).sums()


class LoggedQuery(NamedTuple):
    query: str
    #: The compared lists by name, and for each distinct input ranking the names that it has.
    lists: dict[str, list[str]]
    names: list[list[str]]
    comparison: Comparison
    #: Those that showed nothing but the comparison's items.
    impressions: ImpressionArrays
    #: Whether each ranker showed its compared list. If not, those who saw it were not drawn at
    #: random: the ranker chose them.
    keeps_to_lists: bool

    @property
    def of_inputs(self) -> ImpressionArrays:
        return self.impressions.where(self.impressions.shown < len(self.names))


def _impressions(rows: pa.RecordBatch, comparison: Comparison) -> tuple[ImpressionArrays, Flags]:
    """All of the rows, and whether each showed only the comparison's items."""
    depth, lists, number = comparison.depth, rows["items"], comparison.numbers
    lengths = lists.value_lengths().to_numpy()
    is_shown = np.arange(max(depth, lengths.max())) < lengths[:, None]
    names = lists.flatten().dictionary_encode()
    numbers = np.array([number.get(name, -1) for name in names.dictionary.to_pylist()], int)
    items = np.full(is_shown.shape, -1)
    items[:, :depth] = [number.get(blank, -1) for blank in filled([], depth)]
    items[is_shown] = numbers[names.indices]
    values = np.full(is_shown.shape, np.nan)
    values[is_shown] = rows["amounts"].flatten().to_numpy(zero_copy_only=False)
    items, values = items[:, :depth], values[:, :depth]
    matches = (items[:, None] == comparison.inputs).all(axis=2)
    shown = np.where(matches.any(axis=1), matches.argmax(axis=1), len(comparison.inputs))
    found = ImpressionArrays(
        items.astype(np.uint32),
        ~np.isnan(values),
        np.nan_to_num(values),
        shown.astype(np.uint32),
        *(rows[column].to_numpy() for column in ("unit", "phase", "hour")),
    )
    return found, items.min(axis=1) >= 0


def _keeps_to_lists(rankers: pa.Array, shown: Items, names: list[list[str]]) -> bool:
    if rankers.null_count == len(rankers):
        return True
    logged = rankers.to_numpy(zero_copy_only=False)
    own = [shown[logged == name] != number for number, same in enumerate(names) for name in same]
    return all(is_off.sum() <= MOST_OFF_LIST * len(is_off) for is_off in own)


def read_queries(scope: Scope, rows: Relation, lists: QueryLists) -> Iterator[LoggedQuery]:
    """Each query among the `rows` that has two different input rankings, one at a time."""
    store, amounts = scope.store, scope.click_metrics("--by query")[0].values()
    hour = "coalesce(epoch(time) // 3600, 0)" if store.has_time else "0"
    sql = f"""SELECT query, items, {amounts} AS amounts, __unit AS unit, __phase::BIGINT AS phase,
            floor({hour})::BIGINT AS hour, {"ranker" if "ranker" in store.labels else "NULL"} AS arm
        FROM {rows} WHERE NOT {LATER_PAGE} ORDER BY query, {ID_DRAW}"""
    for batch, firsts in whole_groups(scope.db.batches(sql, 100_000), ["query"]):
        starts = np.flatnonzero(firsts)
        for start, stop in zip(starts, [*starts[1:], len(batch)], strict=True):
            own, named = batch[start:stop], lists.get(query := batch["query"][start].as_py(), {})
            depth = max(map(len, named.values()), default=0)
            distinct: dict[tuple[str, ...], list[str]] = {}
            for name, items in named.items():
                distinct.setdefault(filled(items, depth), []).append(name)
            if len(distinct) > 1:
                comparison, names = Comparison.of([*distinct]), [*distinct.values()]
                found, is_known = _impressions(own, comparison)
                keeps = _keeps_to_lists(own["arm"], found.shown, names)
                yield LoggedQuery(query, named, names, comparison, found.where(is_known), keeps)
