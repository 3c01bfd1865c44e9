"""Summing a test's log for each user, in DuckDB, which spills what does not fit in memory.

The columns total0, total1… go with the scope's metrics.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from replay.arrays import Floats
from replay.errors import ReplayError
from replay.live.compare.metrics.base import UserMetric
from replay.live.compare.scope import Scope
from replay.results.readout import Size
from replay.stats.cells import Cells
from replay.store.filtering import nothing_left
from replay.store.manifest import CLICKS, LATER_PAGE
from replay.store.order import ID_NUMBER
from replay.store.orders import REFUND
from replay.store.views import USER_UNIT
from replay.system.database import Relation, exact_sum, literals, parquet, stable_hash

#: Past this many cells, users are pooled at random into units, so that memory stays bounded.
MOST_CELLS = 500_000
#: A user's earlier rate counts so many further impressions at the rate of all users.
USUAL_WEIGHT = 3


def total_column(scope: Scope, metric: str | None = None) -> str:
    """The column that has each user's total of a metric. A metric's own name may be any text.

    By default it is the metric that the answer is about or, if that is a ratio, its numerator.
    """
    metric = metric or scope.first.parts[0].name
    return _totals(scope)[[one.name for one in scope.metrics].index(metric)]


def arm_of(names: Sequence[str]) -> str:
    """SQL for the place of an impression's ranker in `names`, or null."""
    return f"(list_position({literals(names)}, ranker) - 1)"


def _totals(scope: Scope) -> list[str]:
    return [f"total{index}" for index in range(len(scope.metrics))]


def _sums(scope: Scope) -> str:
    sums = [f"count(*) FILTER (NOT {LATER_PAGE})::DOUBLE AS impressions"]
    for metric, column in zip(scope.metrics, _totals(scope), strict=True):
        if isinstance(metric, UserMetric):
            total = "0::DOUBLE"  # `_add_orders` fills it in.
        elif metric.name == CLICKS:
            total = f"sum({scope.total(metric)})::DOUBLE"
        else:
            total = exact_sum(scope.total(metric))
        sums.append(f"{total} AS {column}")
    return ", ".join(sums)


def _add_orders(scope: Scope, sums: Relation, orders: str, keys: Sequence[str]) -> None:
    """Fill in the users' metrics. `orders` has the `keys` of the row of `sums` that each is for."""
    of_users = {
        column: metric.of_orders(scope.store)
        for metric, column in zip(scope.metrics, _totals(scope), strict=True)
        if isinstance(metric, UserMetric)
    }
    if of_users:
        totals = ", ".join(f"{sql} AS {column}" for column, sql in of_users.items())
        scope.db.execute(
            f"""UPDATE {sums} AS s SET {", ".join(f"{c} = o.{c}" for c in of_users)}
            FROM (SELECT {", ".join(keys)}, {totals} FROM ({orders})
                GROUP BY {", ".join(keys)}) AS o
            WHERE {" AND ".join(f"s.{key} IS NOT DISTINCT FROM o.{key}" for key in keys)}"""
        )


def _orders(scope: Scope) -> Relation:
    """With the buyer's `unit`, and when each was `placed`. For a refund that is its order's time.

    What was clicked after --until is not the test's, nor what came after a test that --ends closed.
    """
    placed = f"""if(reason = '{REFUND}' AND order_id NOT NULL,
        min(time) OVER (PARTITION BY order_id), time)"""
    until = scope.question.until or "infinity"
    closes = scope.ending.closes if scope.ending else "infinity"
    return f"""(SELECT *, {USER_UNIT} AS unit, coalesce(epoch_us({placed}), 2**62) AS placed
        FROM orders WHERE "user" NOT NULL AND (click_time >= TIMESTAMP '{until}') IS NOT true
            AND (time >= TIMESTAMP '{closes}') IS NOT true)"""


def orders_in_test(scope: Scope, by_user: Relation) -> str:
    """Each goes to the ranker that its buyer had last begun to see."""
    return f"""SELECT o.*, u.ranker, u.phase FROM {_orders(scope)} AS o ASOF JOIN (
            SELECT unit, coalesce(first_time, 0) AS first_time, min(ranker) AS ranker,
                max(phase) AS phase
            FROM {by_user} WHERE ranker NOT NULL GROUP BY 1, 2) AS u
        ON o.unit = u.unit AND o.placed >= u.first_time"""


def _add_idle_users(scope: Scope, by_user: Relation, assigned: Path) -> None:
    """Users who were assigned during the test and then saw nothing are worth 0 to their ranker."""
    since, until = scope.question.since or "-infinity", scope.question.stop or "infinity"
    zeros = "".join(f", 0 AS {column}" for column in _totals(scope))
    phase = scope.phases.sql if scope.question.splits else "0"
    scope.db.execute(
        f"""INSERT INTO {by_user} BY NAME
        SELECT DISTINCT {USER_UNIT} AS unit, ranker, {phase} AS phase, 0 AS impressions {zeros}
        FROM {parquet([assigned])}
        WHERE coalesce(time >= TIMESTAMP '{since}' AND time < TIMESTAMP '{until}', true)
            AND {USER_UNIT} NOT IN (SELECT unit FROM {by_user} WHERE ranker NOT NULL)"""
    )


def sum_by_user(scope: Scope, ranker: str = "ranker", segment: str | None = None) -> Relation:
    """A row for each unit, ranker and phase of the test. `ranker` is SQL for an impression's.

    With SQL for a `segment`, there is a row for each of its values too. Orders belong to no one
    impression, so where they count, a user has the value of the first impression.
    """
    store = scope.store
    if ranker == "ranker" and "ranker" not in store.labels:
        ranker = "NULL::VARCHAR"
    time = "epoch_us(time)" if store.has_time else "NULL::BIGINT"
    # The checks of drift take one impression of each user: its time or, failing that, its id.
    order = time if store.has_time else ID_NUMBER
    keys = "1, 2, 3"
    if segment and any(isinstance(metric, UserMetric) for metric in scope.metrics):
        segment = f"arg_min_null({segment}, ({time}, impression))"
    elif segment:
        keys += ", 4"
    by_user = scope.db.table(
        f"""SELECT __who AS who, {ranker} AS ranker, __phase AS phase,
            {segment or "NULL"} AS segment, {_sums(scope)},
            min({time}) AS first_time, max({time}) AS last_time,
            arg_min({order}, hash(impression)) AS any_moment, {stable_hash("__who")} AS unit
        FROM {scope.test} GROUP BY {keys}"""
    )
    _add_orders(scope, by_user, orders_in_test(scope, by_user), ("unit", "ranker", "phase"))
    if store.assigned and ranker == "ranker" and not segment and scope.question.where is None:
        _add_idle_users(scope, by_user, store.path / store.assigned)
    return by_user


def sizes_of(scope: Scope, by_user: Relation) -> dict[str | None, Size]:
    units = "count(DISTINCT unit)" if scope.phases.are_several else "count(*)"
    sql = f"SELECT ranker, sum(impressions)::BIGINT, {units} FROM {by_user} GROUP BY ranker"
    if not (sizes := scope.db.rows(sql)):
        raise nothing_left(scope.store)
    return {ranker: Size(impressions, units) for ranker, impressions, units in sizes}


def _limits(scope: Scope, rows: Relation, columns: list[str], cap: float) -> list[float]:
    """Each column's `cap` quantile. DuckDB's own quantiles do not spill, and its sort does."""
    count = scope.db.value(f"SELECT count(*) FROM {rows}")
    below, part = divmod((count - 1) * cap, 1)
    limits = []
    for column in columns:
        sql = f"SELECT {column} FROM {rows} ORDER BY 1 LIMIT 2 OFFSET {int(below)}"
        around = scope.db.column(sql)
        limits.append(around[0] + part * (around[-1] - around[0]))
    return limits


def _at_most(amount: str, limit: float) -> str:
    return f"least({amount}, {limit!r}::DOUBLE)" if limit > 0 else amount


def compared_of(scope: Scope, by_user: Relation, names: Sequence[str]) -> Relation:
    """The rows of these rankers, with their number as `arm`, under any --cap.

    Its columns kept0, kept1… hold the share of each total that the cap keeps.
    """
    question, columns = scope.question, ["impressions", *_totals(scope)]
    rows = f"(SELECT *, {arm_of(names)} AS arm FROM {by_user} WHERE arm NOT NULL)"
    limits = [0.0] * len(columns)
    if question.cap is not None:
        limits = _limits(scope, rows, columns, question.cap)
        if limits[1] <= 0:
            raise ReplayError(
                f"With --cap {question.cap}, no {question.metric} would be left: that share of the "
                "users has none. Raise --cap, or leave it out."
            )
    capped = {column: _at_most(column, x) for column, x in zip(columns, limits, strict=True)}
    kept = [
        f"CASE WHEN {column} = 0 THEN 1 ELSE {capped[column]} / {column} END AS kept{index}"
        for index, column in enumerate(_totals(scope))
    ]
    replaced = ", ".join(f"{sql} AS {column}" for column, sql in capped.items())
    return f"(SELECT * REPLACE ({replaced}), {', '.join(kept)} FROM {rows})"


def _with_history(scope: Scope, compared: Relation) -> Relation:
    """With the columns earlier_total0, expected_total0 and so on."""
    sql = f"SELECT __unit AS unit, {_sums(scope)} FROM {scope.history} GROUP BY 1"
    earlier, totals = scope.db.table(sql), _totals(scope)
    before = f"FROM {_orders(scope)} WHERE placed < epoch_us(TIMESTAMP '{scope.question.since}')"
    _add_orders(scope, earlier, before, ["unit"])
    size, *sums = scope.db.row(
        f"SELECT sum(impressions), {', '.join(map(exact_sum, totals))} FROM {earlier}"
    )
    limits = [0.0] * len(totals)
    if scope.question.cap is not None and size:
        limits = _limits(scope, earlier, totals, scope.question.cap)
    columns = []
    for total, overall, limit in zip(totals, sums, limits, strict=True):
        own = f"coalesce(e.{total}, 0)"
        prior = USUAL_WEIGHT * overall / (size or 1)
        rate = f"({own} + {prior!r}::DOUBLE) / (coalesce(e.impressions, 0) + {USUAL_WEIGHT})"
        columns.append(f"c.impressions * {rate} AS expected_{total}")
        columns.append(f"{_at_most(own, limit)} AS earlier_{total}")
    joined = f"{compared} AS c LEFT JOIN {earlier} AS e USING (unit)"
    return f"(SELECT c.*, {', '.join(columns)} FROM {joined})"


def _cells(scope: Scope, found: dict[str, Any], arms: int) -> Cells:
    """From columns that are in order of their unit."""
    is_new_unit = np.append(False, found["unit"][1:] != found["unit"][:-1])

    def by_metric(start: str) -> dict[str, Floats]:
        columns = {metric.name: f"{start}{n}" for n, metric in enumerate(scope.metrics)}
        return {metric: found[column] for metric, column in columns.items() if column in found}

    return Cells(
        arms=arms,
        unit=is_new_unit.cumsum(),
        arm=found["arm"].astype(int),
        users=found["users"].astype(float),
        impressions=found["impressions"],
        totals=by_metric("total"),
        earlier_totals=by_metric("earlier_total"),
        expected_totals=by_metric("expected_total"),
        phase=found["phase"].astype(int) if scope.phases.are_several else None,
    )


def _pooled(rows: Relation, keys: str, columns: list[str], pools: int | None) -> str:
    """SQL for the cells in order. With `pools`, users are pooled at random into so many units."""
    if pools is None:
        cells = f"SELECT unit, {keys}, 1 AS users, {', '.join(columns)} FROM {rows}"
        return f"{cells} ORDER BY unit, {keys}"
    sums = ", ".join(f"{exact_sum(column)} AS {column}" for column in columns)
    return f"""SELECT unit % {pools} AS unit, {keys}, count(*) AS users, {sums}
        FROM {rows} GROUP BY 1, {keys} ORDER BY 1, {keys}"""


def _pools(scope: Scope, rows: Relation, cells_of_a_unit: int) -> int | None:
    is_large = scope.db.value(f"SELECT count(*) FROM {rows}") > MOST_CELLS
    return MOST_CELLS // cells_of_a_unit // len(scope.phases.plans) if is_large else None


def load_cells(scope: Scope, compared: Relation, arms: int) -> tuple[Cells, Relation]:
    """The cells, and `compared` with each row's `cell`."""
    rows, columns = compared, ["impressions", *_totals(scope)]
    if scope.question.since and scope.has_users:
        rows = _with_history(scope, compared)
        columns += [f"{kind}_{total}" for kind in ("earlier", "expected") for total in columns[1:]]
    pools = _pools(scope, compared, arms)
    table = scope.db.table(_pooled(rows, "arm, phase", columns, pools))
    unit = f"c.unit % {pools}" if pools else "c.unit"
    numbered = f"""(SELECT c.*, n.rowid AS cell
        FROM {compared} AS c JOIN {table} AS n
            ON n.unit = {unit} AND n.arm = c.arm AND n.phase = c.phase)"""
    return _cells(scope, scope.db.arrays(f"FROM {table}"), arms), numbered


def load_parts(
    scope: Scope, compared: Relation, arms: int, tests: Mapping[str, str]
) -> dict[str, Cells]:
    """The cells of the rows that pass each test. A unit has the same number in all of them."""
    part = f"list_position([{', '.join(tests.values())}], true)"
    rows = f"(SELECT *, {part} AS part FROM {compared})"
    pools = _pools(scope, compared, arms * len(tests))
    found = scope.db.arrays(
        _pooled(rows, "arm, phase, part", ["impressions", *_totals(scope)], pools)
    )
    cells = _cells(scope, found, arms)
    chosen = {name: found["part"] == number for number, name in enumerate(tests, 1)}
    return {name: cells.take(rows, cells.unit[rows]) for name, rows in chosen.items()}
