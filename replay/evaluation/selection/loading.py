"""Reading the impressions of the chosen queries out of the store, in one pass for many queries."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from replay.arrays import Counts, Flags
from replay.evaluation.selection.queries import Query
from replay.methods.sums import Units
from replay.notices import listed
from replay.store.manifest import Store
from replay.store.order import FALSE_ALARM, ID_NUMBER, UNKNOWN, Order, When, judge_order
from replay.store.views import unit_of, values_of
from replay.system.database import Database, Relation

#: Queries are read together until they have this many positions.
POSITIONS_AT_ONCE = 3_000_000
_ONLY_ROW_NUMBERS = " If the ids only number the rows of a sorted file, give `run` --randomised."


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

    @property
    def candidate(self) -> Counts:
        """By impression."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def by_user(self) -> tuple["Logged", Flags]:
        """The impressions with each user's of one candidate together, and the first of each."""
        candidate = self.candidate
        order = np.lexsort((self.user, candidate))
        user = self.user[order]
        firsts = np.append(True, (user[1:] != user[:-1]) | (np.diff(candidate) != 0))
        return Logged(self.start, self.clicked[order], self.values[order], user), firsts

    def units(self, firsts: Flags, inputs: int) -> Units:
        """The units of the first `inputs` candidates. `firsts` marks where each unit begins."""
        rows = slice(self.start[inputs])
        return Units.of(
            self.clicked[rows], self.values[rows], firsts[rows], self.start[: inputs + 1]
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


def _rows(
    db: Database, store: Store, queries: list[Query], metric: str, pages: Relation
) -> pa.Table:
    """Every impression of a candidate, by query and candidate, and within those in an order that
    the order of the imported files cannot change."""
    ids = [query.id for query in queries for _ in query.candidates]
    rankings = [ranking for query in queries for ranking in query.candidates]
    db.register("candidates", pa.table({"key": ids, "ranking": rankings, "n": range(len(ids))}))
    depth, time = len(rankings[0]), "epoch_us(time)" if store.has_time else "NULL"
    unit = unit_of(store) if "user" in store.labels else "0"
    # Ids that the import made up give the order of a file's rows, and not that of the showings.
    number = f"({UNKNOWN})::BIGINT" if store.numbered else ID_NUMBER
    # The store is sorted by query, so a range of queries skips most of it.
    rows = f"""SELECT query, impression, items[:{depth}] AS top, clicked[:{depth}] AS clicks,
            {values_of(metric)}[:{depth}] AS amounts, {unit} AS unit,
            coalesce({time}, {UNKNOWN})::BIGINT AS time, {number} AS id,
            hash(impression) AS draw
        FROM {pages} WHERE query BETWEEN ? AND ?"""
    order = "clicks, amounts, unit" if store.numbered else "impression"
    return db.sql(
        f"""SELECT clicks, amounts, unit, time, id, draw
        FROM ({rows}) JOIN candidates ON query = key AND top = ranking ORDER BY n, {order}""",
        params=[min(ids), max(ids)],
    ).to_arrow_table()


def _order(query: Query, when: When, users: NDArray[np.uint64] | None, level: float) -> Order:
    """Each user counts with their first impression, since a reload shows the same ranking again."""
    if users is not None:
        order = np.lexsort((when.draw, when.id, when.time))
        firsts = order[np.unique(users[order], return_index=True)[1]]
        when = When._make(column[firsts] for column in when)
    return judge_order(when, query.names, level)


def load(
    db: Database,
    store: Store,
    queries: Sequence[Query],
    metric: str,
    pages: Relation = "first_pages",
    trusts_ids: bool = True,
) -> Iterator[tuple[Query, Logged, Order]]:
    """Each query's impressions among the `pages`, and whether its input rankings came in a random
    order. Unless it `trusts_ids`, only times can tell that order."""
    has_users = "user" in store.labels
    for group in _groups(queries):
        table, first = _rows(db, store, group, metric, pages), 0
        clicks, amounts = (table[name].combine_chunks().flatten() for name in ("clicks", "amounts"))
        clicked, values = (
            np.array(x).reshape(len(table), -1) for x in (clicks, amounts.fill_null(0.0))
        )
        users, *when = (table[name].to_numpy() for name in ("unit", *When._fields[1:]))
        if not trusts_ids:
            when[1] = np.full(len(table), UNKNOWN)
        if not has_users:
            users = np.arange(len(table), dtype=np.uint64)
        for query in group:
            start = np.cumsum([0, *query.impressions])
            rows = slice(first, first + start[-1])
            shown = np.repeat(np.arange(len(query.names)), query.impressions[: len(query.names)])
            of_inputs = When(shown, *(column[rows][: len(shown)] for column in when))
            own_users = users[rows][: len(shown)] if has_users else None
            order = _order(query, of_inputs, own_users, FALSE_ALARM / len(queries))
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
        + (_ONLY_ROW_NUMBERS if orders[first].basis == "id" else "")
    ]
