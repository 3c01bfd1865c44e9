"""Importing a synthetic GA4 export: whole, and day by day."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb

import replay
from benchmarks.speed.measuring import Row, compared, imported, in_process, in_turn

LISTS_A_DAY = 10_000
#: The days whose appends are compared.
EARLY, LATE = 10, 30
BARE_COPY = """duckdb.connect(config={'memory_limit': '1GB'}).execute(
    "SET enable_progress_bar = false; "
    "COPY (SELECT * EXCLUDE (items), unnest(items, recursive := true) "
    "FROM 'ga4.parquet' ORDER BY user_pseudo_id, event_timestamp) TO 'copy.parquet'")"""


def write_ga4(path: Path, first_day: int, days: int, are_loyal: bool = False) -> None:
    """Lists of ten. A third get a click, and a tenth of those an order, up to two days later.
    A fifth of the users are signed in. They come for about a week or, if they `are_loyal`, for
    ever, and then few lists are alike."""
    newcomers, step = (0, "(1 + hash(n, 4) % 50)") if are_loyal else (1000, "1")
    duckdb.sql(
        f"""SET enable_progress_bar = false; COPY (
        WITH lists AS (
            SELECT n, n // {LISTS_A_DAY} * {newcomers} + hash(n) % 7000 AS person,
                hash(n, 1) % 500 AS term,
                1709510400 + n * 86400 // {LISTS_A_DAY} AS second, (hash(n, 2) % 10)::INT AS place,
                [{{item_id: 'item ' || (term + k * {step}), item_list_index: k::VARCHAR,
                    item_list_id: 'search', price: 20.0, quantity: 1}} FOR k IN range(10)] AS items
            FROM range({max(first_day - 2, 0) * LISTS_A_DAY},
                {(first_day + days) * LISTS_A_DAY}) t(n)),
        events AS (
            SELECT *, 'view_item_list' AS event_name FROM lists
            UNION ALL SELECT * REPLACE (second + 5 AS second, [items[place + 1]] AS items),
                'select_item' FROM lists WHERE n % 3 = 0
            UNION ALL SELECT * REPLACE (second + 60 + (hash(n, 3) % 170000)::INT AS second,
                [items[place + 1]] AS items), 'purchase' FROM lists WHERE n % 30 = 0)
        SELECT event_name, second * 1000000 AS event_timestamp,
            'guest ' || person AS user_pseudo_id,
            if(person % 5 = 0, 'user ' || person, NULL) AS user_id, items,
            [{{key: 'search_term', value: {{string_value: 'term ' || term}}}}] AS event_params,
            {{transaction_id: if(event_name = 'purchase', 'order ' || n, NULL)}} AS ecommerce
        FROM events
        WHERE (second - 1709510400) // 86400 BETWEEN {first_day} AND {first_day + days - 1}
        ORDER BY second) TO '{path}'"""
    )


def export(folder: Path) -> Iterator[Row]:
    write_ga4(folder / "ga4.parquet", 0, 120_000 // LISTS_A_DAY)
    ours, bare = in_turn(
        partial(imported, folder, "ga4.parquet", "ga4"), partial(in_process, BARE_COPY, folder)
    )
    yield compared("import of GA4 / bare copy", ours, bare, 3.5)


def _tangled(folder: Path, user: str, device: str, size: int) -> tuple[float, ...]:
    """An append of `size` exposures and lists, by the users and devices of this SQL."""
    shutil.rmtree(folder / "tangle", ignore_errors=True)
    for day in (0, 1):
        duckdb.sql(
            f"""SET enable_progress_bar = false; COPY (
            SELECT kind AS event_type, 1709510400 + {day} * 86400 + n AS timestamp,
                'u' || {user} AS user_id, 'd' || {device} AS device_id,
                if(kind = 'impression', 'a', NULL) AS item_id,
                if(kind = 'impression', NULL, 'rank') AS experiment_id,
                if(kind = 'impression', NULL, 'new') AS variation
            FROM range({size}) AS t(n), unnest(['experiment_viewed', 'impression']) AS k(kind))
            TO '{folder}/tangle.parquet'"""
        )
        found = in_process("replay.import_log('tangle.parquet', 'tangle', append=True)", folder)
    return found


def tangles(folder: Path) -> Iterator[Row]:
    for what, user, device, size in (
        ("one bot's exposures", "0", "0", 6_000),
        ("a chain of shared devices", "(n // 2)", "((n + 1) // 2)", 2_000),
    ):
        large, small = (_tangled(folder, user, device, n) for n in (10 * size, size))
        yield compared(f"append of {what}, 10× / 1×", large, small, 15)


def _appended(folder: Path, day: int) -> tuple[float, ...]:
    shutil.rmtree(folder / "copy", ignore_errors=True)
    shutil.copytree(folder / f"before{day}", folder / "copy")
    return in_process(f"replay.import_log('day{day}.parquet', 'copy', append=True)", folder)


def appends(folder: Path) -> Iterator[Row]:
    """The store grows by a day at a time."""
    for users, are_loyal in (("passing", False), ("loyal", True)):
        (own := folder / users).mkdir()
        for day in range(1, LATE + 1):
            write_ga4(file := own / f"day{day}.parquet", day - 1, 1, are_loyal)
            if day in (EARLY, LATE):
                shutil.copytree(own / "store", own / f"before{day}")
            replay.import_log(file, own / "store", append=True)
        early, late = in_turn(*(partial(_appended, own, day) for day in (EARLY, LATE)))
        yield compared(f"30th append / 10th, {users} users", late, early, 1.3)
        detail = f"{late[1]:.2f} GB, {early[1]:.2f} GB"
        yield Row("its peak memory / the 10th's", late[1] / early[1], "≤", 1.3, detail)
