"""`replay sql`, and `replay.connect`."""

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
from replay.store.index import USUAL_DEPTH
from replay.store.manifest import MANIFEST, SYNTHETIC_WARNING, Store
from replay.system.database import MEMORY_LIMIT, Database, name, parquet
from replay.system.database import connect as connected
from replay.system.files import PathLike
from replay.system.folders import scratch_folder
from replay.system.forks import check_process


class Answer(NamedTuple):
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
    from replay.study.models.variance.model import VarianceModel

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
    folder: PathLike, *, metric: str | None = None, depth: int = USUAL_DEPTH
) -> duckdb.DuckDBPyConnection:
    """A DuckDB connection with the views of a store, of results or of a variance model.

    It is yours to close. It may read and write your files, and the views are read-only. They
    show the store as it was when the connection was made, whatever is appended later.
    """
    check_process()
    connection = duckdb.connect()
    connection.execute("SET TimeZone = 'UTC'")
    _create_views(Database(connection), Path(folder).absolute(), metric, depth, is_lasting=True)
    return connection


@contextmanager
def answering(
    store: Annotated[
        PathLike | None, Flag("STORE", "A store, results or a model.", positional=True)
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
    with connected(memory_limit) as db, scratch_folder() as scratch:
        if store is None or query is None:
            named = querying.named_queries()
            about = [text.splitlines()[0].removeprefix("-- ") for text in named.values()]
            listing = "SELECT unnest(?) AS name, unnest(?) AS answers"
            yield Answer(db.sql(listing, params=[[*named], about]), scratch)
            return
        text = saved_sql(query) or querying.resolve_query(query)
        _create_views(db, Path(store), metric, depth)
        with querying.confined(db, text, [Path(store), scratch]) as rows:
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
