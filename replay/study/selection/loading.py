"""Reading the impressions of the chosen queries out of the store, in one pass for many queries."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from replay.arrays import Counts
from replay.store.manifest import Store
from replay.store.order import ID_NUMBER, UNKNOWN, When
from replay.store.views import ID_DRAW, unit_of, values_of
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


def when_columns(store: Store) -> str:
    """SQL for the fields of `When` but the first, over the view `first_pages`."""
    time = "epoch_us(time)" if store.has_time else "NULL"
    return (
        f"coalesce({time}, {UNKNOWN})::BIGINT AS __time, {ID_NUMBER} AS __id, {ID_DRAW} AS __draw"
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


def _rows(db: Database, queries: list[Query], columns: str, order: str) -> pa.Table:
    """`columns` of every impression of a candidate, by query and candidate."""
    ids = [query.id for query in queries for _ in query.candidates]
    rankings = [ranking for query in queries for ranking in query.candidates]
    candidates = {"query": ids, "__ranking": rankings, "__number": range(len(ids))}
    db.register("candidates", pa.table(candidates))
    # The store is sorted by query, so a range of queries skips most of it.
    return db.sql(
        f"SELECT {columns} FROM (FROM first_pages WHERE query BETWEEN ? AND ?) AS i "
        f"JOIN candidates AS c ON i.query = c.query AND items[:{len(rankings[0])}] = __ranking "
        f"ORDER BY __number{order}",
        params=[min(ids), max(ids)],
    ).to_arrow_table()


def _when(query: Query, columns: list[Any], first: int) -> When:
    counts = query.impressions[: len(query.names)]
    rows = slice(first, first + sum(counts))
    return When(np.repeat(np.arange(len(counts)), counts), *(column[rows] for column in columns))


def load_order(
    db: Database, store: Store, queries: Sequence[Query]
) -> Iterator[tuple[Query, When]]:
    for group in _groups(queries):
        table, first = _rows(db, group, when_columns(store), ""), 0
        columns = [column.to_numpy() for column in table.columns]
        for query in group:
            yield query, _when(query, columns, first)
            first += sum(query.impressions)


def load(
    db: Database, store: Store, queries: Sequence[Query], metric: str
) -> Iterator[tuple[Query, Logged, When]]:
    """The rows are in an order that the order of the imported files cannot change."""
    depth = len(queries[0].candidates[0])
    wanted = f"clicked[:{depth}] AS __clicked, {values_of(metric)}[:{depth}] AS __values"
    wanted += f", {unit_of(store, ID_DRAW) if 'user' in store.labels else 'NULL'} AS __user"
    order = ", __clicked, __values, __user" if store.numbered else ", impression"
    for group in _groups(queries):
        table, first = _rows(db, group, f"{wanted}, {when_columns(store)}", order), 0
        clicks, amounts = (column.combine_chunks().flatten() for column in table.columns[:2])
        clicked, values = (np.array(x).reshape(-1, depth) for x in (clicks, amounts.fill_null(0.0)))
        users, *columns = (column.to_numpy() for column in table.columns[2:])
        if "user" not in store.labels:
            users = np.arange(len(table), dtype=np.uint64)
        for query in group:
            start = np.cumsum([0, *query.impressions])
            rows = slice(first, first + start[-1])
            logged = Logged(start, clicked[rows], values[rows], users[rows])
            yield query, logged, _when(query, columns, first)
            first = rows.stop
