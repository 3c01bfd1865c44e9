"""`replay sql`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NamedTuple

import duckdb
import polars as pl

from replay import limits
from replay.commands import flags
from replay.commands.flags import Flag
from replay.errors import check_count
from replay.ingest.formats.user_sql import saved_sql
from replay.notices import logger
from replay.results.record import SUMMARY
from replay.store import querying, views
from replay.store.manifest import MANIFEST, SYNTHETIC_WARNING, Store
from replay.store.rankings import USUAL_DEPTH
from replay.system.database import MEMORY_LIMIT, Connection, name, parquet
from replay.system.database import connect as connected
from replay.system.files import PathLike
from replay.system.scratch import scratch_folder


class Answer(NamedTuple):
    rows: duckdb.DuckDBPyRelation
    #: The one folder that their connection may write to.
    scratch: Path


def _create_views(connection: Connection, folder: Path, metric: str | None, depth: int) -> None:
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    if (folder / MANIFEST).exists() or not (folder / SUMMARY).exists():
        store = Store.open(folder)
        views.create_views(connection, store)
        querying.create_scored_view(connection, store, store.metric(metric), depth)
        is_synthetic = store.synthetic
    else:
        from replay.report.display import Results  # A query on a store does without the reports.

        results = Results.load(folder)
        for file in results.tables:
            view = name(Path(file).stem)
            connection.execute(f"CREATE VIEW {view} AS FROM {parquet([folder / file])}")
        if (summary := results.to_polars()).width:
            connection.register("summary", summary.to_arrow())
        is_synthetic = results.summary["settings"]["synthetic"]
    if is_synthetic:
        logger.info(SYNTHETIC_WARNING)


@contextmanager
def answering(
    store: Annotated[
        PathLike | None, Flag("STORE", "A store, or a folder of results.", positional=True)
    ] = None,
    query: Annotated[
        str | None, Flag("QUERY_OR_NAME", "SQL, a named query, or a .sql file.", positional=True)
    ] = None,
    *,
    metric: flags.Metric = None,
    depth: flags.Depth = USUAL_DEPTH,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
) -> Iterator[Answer]:
    """As `sql`, with the rows not yet fetched."""
    with connected(memory_limit) as connection, scratch_folder() as scratch:
        if store is None or query is None:
            named = querying.named_queries()
            about = [text.splitlines()[0].removeprefix("-- ") for text in named.values()]
            listing = "SELECT unnest(?) AS name, unnest(?) AS answers"
            yield Answer(connection.sql(listing, params=[[*named], about]), scratch)
            return
        text = saved_sql(query) or querying.resolve_query(query)
        _create_views(connection, Path(store), metric, depth)
        with querying.confined(connection, text, [Path(store), scratch]) as rows:
            yield Answer(rows, scratch)


def sql(
    store: PathLike | None = None,
    query: str | None = None,
    *,
    metric: str | None = None,
    depth: int = USUAL_DEPTH,
    memory_limit: str = MEMORY_LIMIT,
) -> pl.DataFrame:
    """Answer a SELECT statement, a named query or a .sql file. Without one, list the named ones.

    `metric` is the `value` in the view `scored`, and `depth` is `getvariable('depth')`. The named
    queries use both. In a folder of results, each Parquet file is a view, and `summary` has the
    rows of `Results.to_polars`.
    """
    with answering(store, query, metric=metric, depth=depth, memory_limit=memory_limit) as answer:
        return querying.as_frame(answer.rows)
