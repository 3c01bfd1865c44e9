"""Summing a test's log for each user, in DuckDB, which spills what does not fit in memory.

It makes two tables. `user_totals` has a row for each unit and ranker of the view `test`. `compared`
has those of the rankers under comparison, with their number as `arm`, under any --cap.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from replay.analysis.cells import Cells
from replay.analysis.question import Question
from replay.arrays import Floats
from replay.errors import ReplayError
from replay.selection.arms import Size
from replay.selection.loading import ID_NUMBER
from replay.store.manifest import CLICKS, LATER_PAGE, Store
from replay.store.views import USER_UNIT
from replay.system.database import Connection, literals, name, one_row, parquet

#: Past this many cells, users are pooled at random into units, so that memory stays bounded.
MOST_CELLS = 500_000
#: Sums are of whole multiples of 1 / SCALE, so that the order of adding cannot change them.
SCALE = 2**40
#: A user's earlier rate counts so many further impressions at the rate of all users.
USUAL_WEIGHT = 3


def exact(amount: str) -> str:
    """SQL for an amount as a whole number, which `as_float` turns back."""
    return f"(({amount})::DOUBLE * {SCALE})::HUGEINT"


def as_float(whole: str) -> str:
    return f"({whole})::DOUBLE / {SCALE}"


def exact_sum(amount: str) -> str:
    return as_float(f"coalesce(sum({exact(amount)}), 0)")


def summed_metrics(question: Question) -> list[str]:
    """Clicks are always summed, for the checks."""
    return [*dict.fromkeys([*question.metrics, CLICKS])]


def total_of(store: Store, metric: str, depth: int | None = None) -> str:
    """SQL for an impression's total."""
    cut = f"[:{depth}]" if depth else ""
    if metric != CLICKS:
        return f"coalesce(list_sum({name(metric)}{cut}), 0)"
    if store.metrics:  # A value is there exactly where a click is, and is read anyway.
        return f"list_count({name(store.metrics[0])}{cut})"
    return f"coalesce(list_sum(clicked{cut}), 0)"


def _sums(store: Store, question: Question) -> str:
    sums = [f"count(*) FILTER (NOT {LATER_PAGE})::DOUBLE AS impressions"]
    for index, metric in enumerate(summed_metrics(question)):
        amount = total_of(store, metric, question.depth)
        total = f"sum({amount})::DOUBLE" if metric == CLICKS else exact_sum(amount)
        sums.append(f"{total} AS total{index}")
    return ", ".join(sums)


def _add_idle_users(connection: Connection, assigned: Path, question: Question) -> None:
    """Users who were assigned during the test and then saw nothing are worth 0 to their ranker."""
    since, until = question.since or "-infinity", question.until or "infinity"
    zeros = "".join(f", 0 AS total{n}" for n in range(len(summed_metrics(question))))
    connection.execute(
        f"""INSERT INTO user_totals BY NAME
        SELECT DISTINCT {USER_UNIT} AS unit, ranker, 0 AS impressions {zeros}
        FROM {parquet([assigned])}
        WHERE coalesce(time >= TIMESTAMP '{since}' AND time < TIMESTAMP '{until}', true)
            AND {USER_UNIT} NOT IN (SELECT unit FROM user_totals WHERE ranker NOT NULL)"""
    )


def sum_by_user(
    connection: Connection, store: Store, question: Question, ranker: str = "ranker"
) -> dict[str | None, Size]:
    """Make `user_totals`, with the SQL `ranker` as each impression's, and return their sizes."""
    time = "epoch_us(time)" if store.has_time else "NULL::BIGINT"
    # The checks of drift take one impression of each user: its time or, failing that, its id.
    order = time if store.has_time else ID_NUMBER
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE user_totals AS
        SELECT __unit AS unit, {ranker} AS ranker, {_sums(store, question)},
            min({time}) AS first_time, max({time}) AS last_time,
            arg_min({order}, hash(impression)) AS any_moment
        FROM test GROUP BY 1, 2"""
    )
    if store.assigned and ranker == "ranker" and question.where is None:
        _add_idle_users(connection, store.path / store.assigned, question)
    sizes = connection.execute(
        "SELECT ranker, sum(impressions)::BIGINT, count(*) FROM user_totals GROUP BY ranker"
    ).fetchall()
    if not sizes:
        raise ReplayError(
            f"No impression of {store.path} is left by --since, --until and --where. "
            '`replay sql STORE "FROM impressions LIMIT 5"` shows what it holds.'
        )
    return {ranker: Size(impressions, units) for ranker, impressions, units in sizes}


def _limits(connection: Connection, rows: str, columns: list[str], cap: float) -> list[float]:
    """Each column's `cap` quantile. DuckDB's own quantiles do not spill, and its sort does."""
    (count,) = one_row(connection, f"SELECT count(*) FROM ({rows})")
    below, part = divmod((count - 1) * cap, 1)
    limits = []
    for column in columns:
        sql = f"SELECT {column} FROM ({rows}) ORDER BY 1 LIMIT 2 OFFSET {int(below)}"
        around = [value for (value,) in connection.execute(sql).fetchall()]
        limits.append(around[0] + part * (around[-1] - around[0]))
    return limits


def choose_compared(connection: Connection, question: Question, names: Sequence[str]) -> None:
    """Make `compared`. Its columns kept0, kept1… hold the share of each total that --cap keeps."""
    metrics = summed_metrics(question)
    columns = ["impressions", *(f"total{index}" for index in range(len(metrics)))]
    rows = f"""SELECT *, list_position({literals(names)}, ranker) - 1 AS arm
        FROM user_totals WHERE list_contains({literals(names)}, ranker)"""
    capped = dict(zip(columns, columns, strict=True))
    if question.cap is not None:
        limits = _limits(connection, rows, columns, question.cap)
        if limits[1] <= 0:
            raise ReplayError(
                f"With --cap {question.cap}, no {question.metric} would be left: that share of the "
                "users has none. Raise --cap, or leave it out."
            )
        for column, limit in zip(columns, limits, strict=True):
            capped[column] = f"least({column}, {limit!r}::DOUBLE)" if limit > 0 else column
    kept = [
        f"CASE WHEN {column} = 0 THEN 1 ELSE {capped[column]} / {column} END AS kept{index}"
        for index, column in enumerate(columns[1:])
    ]
    replaced = ", ".join(f"{sql} AS {column}" for column, sql in capped.items())
    connection.execute(
        f"CREATE OR REPLACE TEMP VIEW compared AS SELECT * REPLACE ({replaced}), "
        f"{', '.join(kept)} FROM ({rows})"
    )


def _with_history(connection: Connection, store: Store, question: Question) -> str:
    """SQL for `compared` with the columns earlier_total0, expected_total0 and so on."""
    rows = f"SELECT __unit AS unit, {_sums(store, question)} FROM history GROUP BY 1"
    connection.execute(f"CREATE OR REPLACE TEMP TABLE earlier AS {rows}")
    totals, columns = connection.sql("FROM earlier").columns[2:], []
    size, *sums = one_row(
        connection, f"SELECT sum(impressions), {', '.join(map(exact_sum, totals))} FROM earlier"
    )
    limits = [0.0] * len(totals)
    if question.cap is not None and size:
        limits = _limits(connection, "FROM earlier", totals, question.cap)
    for total, overall, limit in zip(totals, sums, limits, strict=True):
        own = f"coalesce(e.{total}, 0)"
        prior = USUAL_WEIGHT * overall / (size or 1)
        rate = f"({own} + {prior!r}::DOUBLE) / (coalesce(e.impressions, 0) + {USUAL_WEIGHT})"
        columns.append(f"c.impressions * {rate} AS expected_{total}")
        columns.append(
            f"{f'least({own}, {limit!r}::DOUBLE)' if limit > 0 else own} AS earlier_{total}"
        )
    return f"SELECT c.*, {', '.join(columns)} FROM compared AS c LEFT JOIN earlier e USING (unit)"


def load_cells(connection: Connection, store: Store, question: Question, arms: int) -> Cells:
    """Also makes the macro `pooled(unit)` and the table `cell_numbers`, which number the cells."""
    metrics = summed_metrics(question)
    has_history = bool(question.since) and "user" in store.labels
    rows = _with_history(connection, store, question) if has_history else "FROM compared"
    columns = ["impressions", *(f"total{index}" for index in range(len(metrics)))]
    if has_history:
        columns += [f"{kind}_{total}" for kind in ("earlier", "expected") for total in columns[1:]]
    if one_row(connection, "SELECT count(*) FROM compared")[0] > MOST_CELLS:
        pooled = f"unit % {MOST_CELLS // arms}"
        sums = ", ".join(f"{exact_sum(column)} AS {column}" for column in columns)
        rows = (
            f"SELECT {pooled} AS unit, arm, count(*) AS users, {sums} FROM ({rows}) GROUP BY 1, 2"
        )
    else:
        pooled = "unit"
        rows = f"SELECT unit, arm, 1 AS users, {', '.join(columns)} FROM ({rows})"
    connection.execute(f"CREATE OR REPLACE TEMP MACRO pooled(unit) AS {pooled}")
    connection.execute(f"CREATE OR REPLACE TEMP TABLE cell_sums AS {rows} ORDER BY 1, 2")
    connection.execute(
        "CREATE OR REPLACE TEMP VIEW cell_numbers AS SELECT unit, arm, rowid AS cell FROM cell_sums"
    )
    found = {key: np.asarray(x) for key, x in connection.sql("FROM cell_sums").fetchnumpy().items()}
    is_new_unit = np.append(False, found["unit"][1:] != found["unit"][:-1])

    def by_metric(start: str) -> dict[str, Floats]:
        return {m: found[f"{start}{n}"] for n, m in enumerate(metrics) if f"{start}{n}" in found}

    return Cells(
        arms=arms,
        unit=is_new_unit.cumsum(),
        arm=found["arm"].astype(int),
        users=found["users"].astype(float),
        impressions=found["impressions"],
        totals=by_metric("total"),
        earlier_totals=by_metric("earlier_total"),
        expected_totals=by_metric("expected_total"),
    )
