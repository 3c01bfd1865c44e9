"""Answering a user's SQL, or a named query, on a store."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import duckdb
import polars as pl

from replay.errors import ReplayError, check_choice
from replay.notices import in_words
from replay.store.manifest import Store
from replay.store.views import values_of
from replay.system.database import Database, is_resource_error, literals, name
from replay.system.read_only import check_select

#: Views that serve our own queries.
_OURS = ("pages", "first_pages", "click_ratios", "value_ratios")
_PACKAGE = Path(__file__).parents[1]
#: The wheel holds the queries inside the package. A checkout has them beside it.
_FOLDER = _PACKAGE / "queries" if (_PACKAGE / "queries").is_dir() else _PACKAGE.parent / "queries"


def named_queries() -> dict[str, str]:
    """Each named query's SQL. Its first line is a comment that says what it answers."""
    return {path.stem: path.read_text("utf-8") for path in sorted(_FOLDER.glob("*.sql"))}


def resolve_query(query: str) -> str:
    """The SQL that `query` is, or names."""
    text, named = query.strip(), named_queries()
    if len(text.split()) > 1 or "(" in text:
        return query
    key = text.removesuffix(".sql").replace("-", "_")
    check_choice("named query", key, named)
    return named[key]


def as_frame(relation: duckdb.DuckDBPyRelation) -> pl.DataFrame:
    """Polars has no type for an interval. It becomes a duration or, inside a list, text."""
    if not any("INTERVAL" in str(kind) for kind in relation.types):
        return relation.pl()
    cells, durations = [], []
    for number, (column, kind) in enumerate(zip(relation.columns, relation.types, strict=True), 1):
        sql = f"#{number}::{str(kind).replace('INTERVAL', 'VARCHAR')}"
        if kind.id == "interval":
            sql = f"epoch_us(#{number})"
            durations.append(number - 1)
        cells.append(f"{sql} AS {name(column)}")
    rows = relation.project(", ".join(cells)).pl()
    return rows.with_columns(pl.nth(durations).cast(pl.Duration("us")))


@contextmanager
def confined(db: Database, sql: str, folders: Sequence[Path]) -> Iterator[duckdb.DuckDBPyRelation]:
    """The rows of a user's query, which can read no file outside `folders`."""
    views = [view for view in db.column("SHOW TABLES") if view not in _OURS]
    places = [spell(str(folder.absolute())) for folder in folders for spell in (str, glob.escape)]
    db.execute(
        f"SET allowed_directories = {literals(places)}; "
        "SET enable_external_access = false; SET lock_configuration = true"
    )
    try:
        check_select(db, sql, "`replay sql`")
        yield db.sql(sql)
    except (duckdb.Error, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if is_resource_error(error):
            raise
        raise ReplayError(
            f"The query failed. {error}\nThe views are {in_words(views)}. "
            f"`DESCRIBE {views[0]}` lists a view's columns."
        ) from None


def create_scored_view(db: Database, store: Store, metric: str, depth: int) -> None:
    """What the named queries read. An impression without a user is a `unit` of its own.

    Over a row for each unit, `se_by_unit` is the standard error of sum(total) / sum(size).
    """
    user = '"user"' if "user" in store.labels else "NULL"
    db.execute(
        f"""CREATE VIEW scored AS SELECT impression, query, items, clicked,
            {values_of(metric)} AS value, coalesce('user ' || {user}, impression) AS unit
        FROM impressions; SET VARIABLE depth = {int(depth)};
        CREATE MACRO se_by_unit(total, size) AS sqrt(
            greatest(0, sum(pow(total, 2)) - 2 * sum(total) / sum(size) * sum(total * size)
                + pow(sum(total) / sum(size), 2) * sum(pow(size, 2)))
            * count_if(size > 0) / nullif(count_if(size > 0) - 1, 0)) / nullif(sum(size), 0)"""
    )
    against_top = Path(__file__).with_name("item_fixed.sql").read_text("utf-8")
    for view, outcome in (("click_ratios", "clicked"), ("value_ratios", "value")):
        db.execute(f"CREATE VIEW {view} AS {against_top.format(outcome=outcome)}")
