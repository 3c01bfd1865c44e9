"""Reading the impressions of the chosen queries out of the store, in one pass for many queries."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from replay.arrays import Counts
from replay.notices import listed
from replay.store.manifest import Store
from replay.store.order import FALSE_ALARM, ID_NUMBER, UNKNOWN, Order, When, judge_order
from replay.store.views import unit_of, values_of
from replay.study.selection.queries import Query
from replay.system.database import Database

#: Queries are read together until they have this many positions.
POSITIONS_AT_ONCE = 3_000_000


class Logged(NamedTuple):
    """By impression and position. Candidate c has rows start[c] to start[c + 1]."""

    start: NDArray[np.int64]
    clicked: NDArray[np.bool_]
    #: Zero without a click.
    values: NDArray[np.float64]
    #: By impression, a number for its user. One without a user has a number of its own.
    user: NDArray[np.uint64]

    @staticmethod
    def empty(sizes: Sequence[int] | Counts, depth: int) -> "Logged":
        """Room for so many impressions of each candidate, all by different users."""
        start = np.append(0, np.cumsum(sizes))
        shape = (start[-1], depth)
        return Logged(
            start, np.empty(shape, bool), np.empty(shape), np.arange(shape[0], dtype="u8")
        )


def _groups(queries: Sequence[Query]) -> Iterator[list[Query]]:
    group, size = [], 0
    for query in queries:
        group.append(query)
        size += sum(query.impressions) * len(query.candidates[0])
        if size >= POSITIONS_AT_ONCE:
            yield group
            group, size = [], 0
    if group:
        yield group


def _rows(db: Database, store: Store, queries: list[Query], metric: str) -> pa.Table:
    """Every impression of a candidate, by query and candidate, and within those in an order that
    the order of the imported files cannot change."""
    ids = [query.id for query in queries for _ in query.candidates]
    rankings = [ranking for query in queries for ranking in query.candidates]
    db.register("candidates", pa.table({"key": ids, "ranking": rankings, "n": range(len(ids))}))
    depth, time = len(rankings[0]), "epoch_us(time)" if store.has_time else "NULL"
    unit = unit_of(store) if "user" in store.labels else "0"
    # The store is sorted by query, so a range of queries skips most of it.
    rows = f"""SELECT query, impression, items[:{depth}] AS top, clicked[:{depth}] AS clicks,
            {values_of(metric)}[:{depth}] AS amounts, {unit} AS unit,
            coalesce({time}, {UNKNOWN})::BIGINT AS time, {ID_NUMBER} AS id,
            hash(impression) AS draw
        FROM first_pages WHERE query BETWEEN ? AND ?"""
    order = "clicks, amounts, unit" if store.numbered else "impression"
    return db.sql(
        f"""SELECT clicks, amounts, unit, time, id, draw
        FROM ({rows}) JOIN candidates ON query = key AND top = ranking ORDER BY n, {order}""",
        params=[min(ids), max(ids)],
    ).to_arrow_table()


def load(
    db: Database, store: Store, queries: Sequence[Query], metric: str
) -> Iterator[tuple[Query, Logged, Order]]:
    """With whether each query's input rankings came in a random order."""
    for group in _groups(queries):
        table, first = _rows(db, store, group, metric), 0
        clicks, amounts = (table[name].combine_chunks().flatten() for name in ("clicks", "amounts"))
        clicked, values = (
            np.array(x).reshape(len(table), -1) for x in (clicks, amounts.fill_null(0.0))
        )
        users, *when = (table[name].to_numpy() for name in ("unit", *When._fields[1:]))
        if "user" not in store.labels:
            users = np.arange(len(table), dtype=np.uint64)
        for query in group:
            start = np.cumsum([0, *query.impressions])
            rows = slice(first, first + start[-1])
            shown = np.repeat(np.arange(len(query.names)), query.impressions[: len(query.names)])
            of_inputs = When(shown, *(column[rows][: len(shown)] for column in when))
            order = judge_order(of_inputs, query.names, FALSE_ALARM / len(queries))
            yield query, Logged(start, clicked[rows], values[rows], users[rows]), order
            first = rows.stop


def order_warning(orders: Mapping[str, Order]) -> list[str]:
    """`orders` are by query."""
    flagged = [query for query, order in orders.items() if order.in_runs]
    if not flagged:
        return []
    first, *others = flagged
    return [
        f"The rankings were not randomised: in {len(flagged)} of {len(orders)} queries they "
        f"were shown in runs. In {first!r}, {orders[first].trouble}."
        + (f" The others are {listed(others, 5)}." if others else "")
        + " A difference between rankings may be a difference between days."
    ]
