"""Importing item features."""

from pathlib import Path

from replay.column_names import is_id
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column, is_absent, matches
from replay.ingest.formats.columns import flattened, typed
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.formats.times import as_dates
from replay.ingest.migrations import as_stored
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import counted, logger
from replay.system.database import name, parquet

_CURRENCY = "[$€£¥₹₩]|USD|EUR|GBP|JPY"
_MONEY = rf"-?({_CURRENCY})? ?[\d.,]+ ?({_CURRENCY})?"
#: In a column of such a name, a comma parts tags too.
_TAGS = ("tag", "tags", "genres", "categories", "keywords", "labels", "topics")


def _of_its_kind(column: Column) -> Table:
    """Its table, with text that holds dates, amounts of money or tags as those."""
    table, text = column.table, column.sql
    if column.type != "varchar" or is_id(snake(column.name)):
        return table
    sign = f"regexp_extract({text}, '{_CURRENCY}')"
    are_numbers, is_money, is_json = table.aggregates(
        f"bool_and(try_cast({text} AS DOUBLE) NOT NULL OR {is_absent(text)})",
        f"""bool_and({matches(text, _MONEY)} OR {is_absent(text)})
            AND count(DISTINCT nullif({sign}, '')) = 1""",
        f"bool_or(starts_with({text}, '['))",
    )
    if are_numbers or is_json:
        return table
    if dates := as_dates(column):
        return table.replaced(column.name, dates)
    if is_money:
        bare = table.replaced(column.name, f"trim(regexp_replace({text}, '{_CURRENCY}', ''))")
        return bare.replaced(column.name, Column(bare, column.name).number())
    separator = find_separator(column)
    is_tags = separator == "|" or (separator in (",", ";") and snake(column.name) in _TAGS)
    return table.replaced(column.name, entries(column, separator)) if is_tags else table


def _features(table: Table, item_column: str) -> str:
    table = flattened(table)
    usual = (find_column(table, column) for column in ("item", item_column))
    item = next(filter(None, usual), None) or find_role(table, "item", Mapped())
    if not (item := item or find_column(table, "id")):
        raise ReplayError(
            f"{table.label} has no column for the item. Its columns are "
            f"{table.listed_columns}. Call one `item`, or the same as in the log."
        )
    table = table.replaced(
        item, f"[{as_stored(table.workspace, 'item', Column(table, item).id())}]"
    )
    for column in [column for column in table.columns if column != item]:
        table = _of_its_kind(Column(table, column))
    table = typed(table)
    cells = [name(column) for column in table.columns if column != item]
    return f"SELECT {', '.join([f'{name(item)}[1] AS item', *cells])} FROM {table.view}"


def write_features(
    workspace: Workspace, data: Data, item_column: str, earlier: Path | None
) -> Path:
    """A Parquet file with one row for each item. New rows replace those in `earlier`."""
    db, tables = workspace.db, open_some_tables(workspace, data)
    rows = " UNION ALL BY NAME ".join(f"({_features(t, item_column)})" for t in tables)
    db.execute(f"CREATE TABLE __features AS SELECT DISTINCT * FROM ({rows})")
    items, clash = db.row(
        "SELECT count(*), min(item) FILTER (n > 1) "
        "FROM (SELECT item, count(*) AS n FROM __features GROUP BY item)"
    )
    if clash is not None:
        raise ReplayError(
            f"{tables[0].label}: item {clash!r} has rows with different features. Keep one."
        )
    logger.info(f"{tables[0].label}: features for {counted(items, 'item')}.")
    rows = "FROM __features"
    if earlier:
        rows += f" UNION ALL BY NAME FROM {parquet([earlier])} ANTI JOIN __features USING (item)"
    return workspace.saved(f"FROM ({rows}) ORDER BY item")
