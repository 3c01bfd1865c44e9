"""Reading out A/B logs. Times are of whole processes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import duckdb

from benchmarks.feed import Feed
from benchmarks.speed.measuring import (
    Row,
    command,
    compared,
    import_command,
    in_turn,
    peak,
    whole_process,
)

TEA_TASTING = """import polars as pl, tea_tasting as tt
users = pl.scan_parquet('feed.parquet').group_by('user', 'ranker').agg(
    impressions=pl.len(), dwell=pl.col('dwell').list.sum().sum(),
    clicks=pl.col('clicked').list.sum().sum()).collect()
metrics = {f'{m} per impression': tt.RatioOfMeans(m, 'impressions') for m in ('dwell', 'clicks')}
metrics |= {f'{m} per user': tt.Mean(m) for m in ('dwell', 'clicks')}
print(tt.Experiment(metrics, variant='ranker').analyze(users, control='control'))"""

KEPT = "--keep device --keep country --keep latency_ms"
FOR_A_LAUNCH = (
    "compare long --metric dwell --metric clicks --metric latency_ms "
    "--segment device --segment country"
)
BY_SEGMENT = """import polars as pl, tea_tasting as tt
users = pl.scan_parquet('long.parquet').group_by('user', 'ranker', 'device', 'country').agg(
    impressions=pl.len(), dwell=pl.col('dwell').list.sum().sum(),
    clicks=pl.col('clicked').list.sum().sum(), latency=pl.col('latency_ms').sum()).collect()
names = ('dwell', 'clicks', 'latency')
metrics = {f'{m} per impression': tt.RatioOfMeans(m, 'impressions') for m in names}
print(tt.Experiment(metrics | {m: tt.Mean(m) for m in names}, variant='ranker').analyze(users))
first = tt.Experiment(dwell=tt.RatioOfMeans('dwell', 'impressions'), variant='ranker')
for segment in ('device', 'country'):
    for _, part in users.group_by(segment):
        print(first.analyze(part))"""


def rankers(folder: Path) -> Iterator[Row]:
    Feed(1_000_000, 200_000).write(folder / "feed.parquet", folder / "lists.parquet", 0)
    lines = "compare feed", "compare feed --inputs lists.parquet"
    base, theirs, plain, with_lists = in_turn(
        partial(import_command, folder, "feed.parquet", "feed"),
        partial(whole_process, folder, "-c", TEA_TASTING),
        *(partial(command, folder, line) for line in lines),
    )
    yield compared("compare / Polars and tea-tasting", plain, theirs, 1)
    yield compared("compare with lists / import", with_lists, base, 3)


def parts(folder: Path) -> Iterator[Row]:
    """A million impressions of 100,000 queries."""
    Feed(1_000_000, 200_000).write(folder / "feed.parquet", folder / "lists.parquet", 0)
    duckdb.sql(
        f"""SET enable_progress_bar = false; COPY (
            SELECT COLUMNS(lambda name: name <> 'query'), 'q' || hash(impression) % 100000 AS query
            FROM '{folder}/feed.parquet') TO '{folder}/queries.parquet'"""
    )
    import_command(folder, "queries.parquet", "queries")
    lines = "compare queries", "compare queries --no-parts"
    ours, without = in_turn(*(partial(command, folder, line) for line in lines))
    yield compared("compare with parts / without", ours, without, 1.5)
    rows = "SELECT impression, query, ranker FROM impressions"
    copy = f"import replay; replay.connect('queries').execute(\"COPY ({rows}) TO 'rows.csv'\")"
    ours, bare = in_turn(
        partial(whole_process, folder, "-m", "replay", "sql", "queries", rows, "--format=csv"),
        partial(whole_process, folder, "-c", copy),
    )
    yield compared("sql --format csv / COPY, a million rows", ours, bare, 2)


def proposals(folder: Path) -> Iterator[Row]:
    """Each proposal swaps two places of the control's list."""
    found = []
    for size in (100_000, 1_000_000):
        Feed(size, size // 5).write(folder / "feed.parquet", folder / "lists.parquet", 0)
        duckdb.sql(
            f"""SET enable_progress_bar = false; COPY (SELECT impression, 'swap ' || k AS ranker,
                [items[k]] || items[2:k - 1] || [items[1]] || items[k + 1:] AS items
            FROM '{folder}/lists.parquet', range(2, 7) AS t(k) WHERE ranker = 'control')
            TO '{folder}/proposals.parquet'"""
        )
        import_command(folder, "feed.parquet", "feed")
        found.append(
            command(folder, "screen feed --inputs lists.parquet --inputs proposals.parquet")
        )
    with_lists = command(folder, "compare feed --inputs lists.parquet")
    yield compared("screen of five / compare with lists", found[1], with_lists, 3)
    yield compared("screen of a million / a tenth", found[1], found[0], 12)
    yield peak("screen of a million", found[1])


def launch(folder: Path) -> Iterator[Row]:
    """No query repeats, so the log gives no lists, and both sides do plain A/B alone."""
    _write_long_test(folder / "long.parquet", 1_000_000, queries=10**15)
    import_command(folder, f"long.parquet {KEPT}", "long")
    ours, theirs = in_turn(
        partial(command, folder, FOR_A_LAUNCH), partial(whole_process, folder, "-c", BY_SEGMENT)
    )
    yield compared("three metrics, two segments / Polars and tea-tasting", ours, theirs, 1)


def many_rankers(folder: Path) -> Iterator[Row]:
    """Few queries, so that the log gives every ranker's lists."""
    for count in (2, 20):
        _write_long_test(folder / "long.parquet", 300_000, count, queries=100)
        import_command(folder, "long.parquet", f"of{count}")
    two, twenty = in_turn(*(partial(command, folder, f"compare of{count}") for count in (2, 20)))
    yield compared("compare of 20 rankers / 2", twenty, two, 10)


def _write_long_test(path: Path, impressions: int, rankers: int = 2, queries: int = 50_000) -> None:
    """Ten impressions for each synthetic user. Each ranker has one list of three for a query."""
    duckdb.sql(
        f"""SET enable_progress_bar = false; COPY (
        SELECT n AS impression, TIMESTAMP '2024-03-04' + to_seconds(n % 1209600) AS time,
            hash(n) % {impressions // 10} AS "user",
            'ranker ' || "user" % {rankers} AS ranker, 'device ' || hash("user", 1) % 3 AS device,
            'country ' || hash("user", 2) % 5 AS country, hash(n, 2) % 200 AS latency_ms,
            hash(n, 1) % {queries} AS query,
            [query + "user" % 2, query + 1 - "user" % 2, query + 2] AS items,
            [hash(n, k) % 100 < 15 // k FOR k IN [1, 2, 3]] AS clicked,
            [hash(n, k, 0) % 600 / 10 * clicked[k]::INT FOR k IN [1, 2, 3]] AS dwell
        FROM range({impressions}) AS t(n)) TO '{path}'"""
    )


def _long_tests(folder: Path, millions: int) -> Iterator[Row]:
    found = []
    for size in (millions // 10, millions):
        _write_long_test(folder / "long.parquet", size * 1_000_000)
        import_command(folder, f"long.parquet {KEPT}", "long")
        found.append(command(folder, "compare long"))
    yield compared(f"compare of {millions} million / a tenth", found[1], found[0], 12)
    yield peak(f"compare of {millions} million", found[1])
    yield peak(f"three metrics, two segments, {millions} million", command(folder, FOR_A_LAUNCH))


def long_test(folder: Path) -> Iterator[Row]:
    return _long_tests(folder, 20)


def huge_test(folder: Path) -> Iterator[Row]:
    return _long_tests(folder, 100)
