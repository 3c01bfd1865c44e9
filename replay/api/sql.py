"""`replay sql`, and `replay.connect`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import duckdb
import polars as pl

from replay import limits
from replay.api.types import PathLike
from replay.errors import check_count
from replay.ingest.formats.user_sql import saved_sql
from replay.notices import logger
from replay.results.record import SUMMARY
from replay.store import querying, views
from replay.store.index import USUAL_DEPTH
from replay.store.manifest import MANIFEST, SYNTHETIC_WARNING, Store
from replay.system.database import MEMORY_LIMIT, Database, name, parquet
from replay.system.database import connect as connected
from replay.system.forks import check_process
from replay.system.scratch import scratch_folder


class PendingRows(NamedTuple):
    rows: duckdb.DuckDBPyRelation
    #: The one folder that their connection may write to.
    scratch: Path


def _views_of_results(db: Database, folder: Path) -> bool:
    from replay.report.display import Results  # A query on a store does without the reports.

    results = Results.load(folder)
    for file in results.tables:
        db.execute(f"CREATE VIEW {name(Path(file).stem)} AS FROM {parquet([folder / file])}")
    if (summary := results.to_polars()).width:
        db.register("summary", summary.to_arrow())
    if parts := results.summary.get("parts"):
        db.register("parts", pl.DataFrame(parts, infer_schema_length=None).to_arrow())
    return results.summary["settings"]["synthetic"]


def _views_of_model(db: Database, folder: Path) -> bool:
    from replay.variance.model import VarianceModel

    model = VarianceModel.load(folder)
    figures = {key: one for key, one in model.metrics.items() if not isinstance(one, dict | list)}
    shares = pl.DataFrame(
        [*model.metrics["importance"].items()], ["feature", "share"], orient="row"
    )
    db.register("predictions", model.predictions.to_arrow())
    db.register("metrics", pl.DataFrame([figures]).to_arrow())
    db.register("importance", shares.to_arrow())
    return model.metrics["synthetic"]


def _create_views(
    db: Database, folder: Path, metric: str | None, depth: int, is_lasting: bool = False
) -> None:
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    is_store = (folder / MANIFEST).exists()
    if not is_store and (folder / SUMMARY).exists():
        is_synthetic = _views_of_results(db, folder)
    elif not is_store and (folder / "metrics.json").exists():
        is_synthetic = _views_of_model(db, folder)
    else:
        store = Store.open(folder)
        views.create_views(db, store)
        if is_lasting:
            views.keep_snapshot(db, store)
        querying.create_scored_view(db, store, store.metric(metric), depth)
        is_synthetic = store.synthetic
    if is_synthetic:
        logger.info(SYNTHETIC_WARNING)


def connect(
    folder: PathLike,
    *,
    metric: str | None = None,
    depth: int = USUAL_DEPTH,
) -> duckdb.DuckDBPyConnection:
    """Open a DuckDB connection with the views of a store, of results or of a variance model.

    The views are read-only. They show the store as it was when the connection was made, whatever is
    appended later.

    Args:
        folder: A store, a folder of results, or a variance model's folder.
        metric: The metric that is `value` in the view `scored`, which the named queries read.
        depth: The value of `getvariable('depth')`, which the named queries use.

    Returns:
        The connection, which is yours to close. It may read and write your own files.

    Raises:
        ReplayError: If the folder is none of those, or is damaged.

    Example:
        >>> with replay.connect("replay-demo/store") as connection:
        ...     connection.sql("SELECT min(position) FROM log").fetchall()
        [(1,)]
    """
    check_process()
    connection = duckdb.connect()
    connection.execute("SET TimeZone = 'UTC'")
    _create_views(Database(connection), Path(folder).absolute(), metric, depth, is_lasting=True)
    return connection


@contextmanager
def answering(
    store: PathLike | None, query: str | None, *, metric: str | None, depth: int, memory_limit: str
) -> Iterator[PendingRows]:
    """As `sql`, with the rows not yet fetched, so that the command can stream them."""
    with connected(memory_limit) as db, scratch_folder() as scratch:
        if store is None or query is None:
            named = querying.named_queries()
            about = [text.splitlines()[0].removeprefix("-- ") for text in named.values()]
            listing = "SELECT unnest(?) AS name, unnest(?) AS answers"
            yield PendingRows(db.sql(listing, params=[[*named], about]), scratch)
            return
        text = saved_sql(query) or querying.resolve_query(query)
        _create_views(db, Path(store), metric, depth)
        with querying.confined(db, text, [Path(store), scratch]) as rows:
            yield PendingRows(rows, scratch)


def sql(
    store: PathLike | None = None,
    query: str | None = None,
    *,
    metric: str | None = None,
    depth: int = USUAL_DEPTH,
    memory_limit: str = MEMORY_LIMIT,
) -> pl.DataFrame:
    """Query a store, results or a variance model in DuckDB's SQL.

    docs/sql.md lists the views.

    Args:
        store: A store, a folder of results, or a variance model's folder.
        query: A SELECT statement, a named query or a .sql file. Without one, the named queries are
            listed.
        metric: The metric that is `value` in the view `scored`, which the named queries read.
        depth: The value of `getvariable('depth')`, which the named queries use.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        The rows, as a Polars frame.

    Raises:
        ReplayError: If the query fails, or could write or read other files.

    Example:
        >>> replay.sql("replay-demo/store", "SELECT max(position) FROM log").item()
        3
    """
    with answering(store, query, metric=metric, depth=depth, memory_limit=memory_limit) as answer:
        return querying.as_frame(answer.rows)
