"""`replay sql`."""

from pathlib import Path
from typing import Annotated

import polars as pl

from replay import limits
from replay.commands import flags
from replay.commands.flags import Flag
from replay.errors import check_count
from replay.ingest.formats.user_sql import saved_sql
from replay.notices import logger
from replay.results.record import SUMMARY
from replay.store import views
from replay.store.manifest import MANIFEST, SYNTHETIC_WARNING, Store
from replay.store.querying import answer, answer_within, named_queries, resolve_query
from replay.store.rankings import USUAL_DEPTH
from replay.system.database import MEMORY_LIMIT, connect, name, parquet
from replay.system.files import PathLike


def _on_results(folder: Path, query: str, memory_limit: str) -> pl.DataFrame:
    from replay.report.display import Results  # A query on a store does without the reports.

    results = Results.load(folder)
    if results.summary["settings"].get("synthetic"):
        logger.info("These results are from synthetic data.")
    with connect(memory_limit) as connection:
        tables = {Path(file).stem: folder / file for file in results.tables}
        for view, path in tables.items():
            connection.execute(f"CREATE VIEW {name(view)} AS FROM {parquet([path])}")
        if (summary := results.to_polars()).width:
            connection.register("summary", summary.to_arrow())
        return answer_within(folder, connection, query, [*tables, "summary"])


def sql(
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
) -> pl.DataFrame:
    """Answer a SELECT statement, a named query or a .sql file. Without one, list the named ones.

    `metric` is the `value` in the view `scored`, and `depth` is `getvariable('depth')`. The named
    queries use both. In a folder of results, each Parquet file is a view, and `summary` has the
    rows of `Results.to_polars`.
    """
    if store is None or query is None:
        about = {
            name: text.splitlines()[0].removeprefix("-- ") for name, text in named_queries().items()
        }
        return pl.DataFrame({"name": [*about], "answers": [*about.values()]})
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    text = saved_sql(query) or resolve_query(query)
    if (Path(store) / SUMMARY).exists() and not (Path(store) / MANIFEST).exists():
        return _on_results(Path(store), text, memory_limit)
    opened = Store.open(store)
    if opened.synthetic:
        logger.info(SYNTHETIC_WARNING)
    with views.read(opened, memory_limit) as connection:
        return answer(connection, opened, text, opened.metric(metric), depth)
