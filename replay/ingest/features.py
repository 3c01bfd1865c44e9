"""Importing item features."""

from pathlib import Path

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column, is_absent, matches
from replay.ingest.formats.columns import flattened, typed
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.formats.times import holds_times, instant
from replay.ingest.names import is_id
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import counted, listed, logger
from replay.system.database import name, one_row, parquet

_CURRENCY = "[$€£¥₹₩]|USD|EUR|GBP|JPY"
_MONEY = rf"-?({_CURRENCY})? ?[\d.,]+ ?({_CURRENCY})?"
#: In a column of such a name, a comma parts tags too.
_TAGS = ("tag", "tags", "genres", "categories", "keywords", "labels", "topics")


def _of_its_kind(column: Column) -> str:
    """Text that holds dates, amounts of money or tags, as those."""
    workspace, table, text = column.workspace, column.table, column.sql
    if column.type != "varchar" or is_id(snake(column.name)):
        return text
    if holds_times(column):
        return instant(column)
    sign = f"regexp_extract({text}, '{_CURRENCY}')"
    is_money = f"bool_and({matches(text, _MONEY)} OR {is_absent(text)})"
    in_one_currency = f"count(DISTINCT nullif({sign}, '')) = 1"
    if workspace.aggregate(table, f"{is_money} AND {in_one_currency}")[0]:
        amount = f"regexp_replace({text}, '{_CURRENCY}', '')"
        bare = workspace.derive(table, f"SELECT * REPLACE ({amount} AS {text}) FROM {table.view}")
        return Column(workspace, bare, column.name).number().replace(text, amount)
    separator = find_separator(column)
    is_tags = separator == "|" or (separator in (",", ";") and snake(column.name) in _TAGS)
    return entries(column, separator) if is_tags else text


def _features(workspace: Workspace, table: Table, item_column: str) -> str:
    table = flattened(workspace, table)
    usual = (find_column(table, column) for column in ("item", item_column))
    item = next(filter(None, usual), None) or find_role(table, "item", Mapped())
    if not (item := item or find_column(table, "id")):
        raise ReplayError(
            f"{table.label} has no column for the item. Its columns are "
            f"{listed([*table.columns])}. Call one `item`, or the same as in the log."
        )
    ids = Column(workspace, table, item).label()
    table = workspace.derive(table, f"SELECT * REPLACE ([{ids}] AS {name(item)}) FROM {table.view}")
    table = typed(workspace, table)
    others = (Column(workspace, table, column) for column in table.columns if column != item)
    cells = [f"{_of_its_kind(column)} AS {column.sql}" for column in others]
    return f"SELECT {', '.join([f'{name(item)}[1] AS item', *cells])} FROM {table.view}"


def write_features(
    workspace: Workspace, data: Data, item_column: str, earlier: Path | None
) -> Path:
    """A Parquet file with one row for each item. New rows replace those in `earlier`."""
    connection, tables = workspace.connection, open_some_tables(workspace, data)
    rows = " UNION ALL BY NAME ".join(f"({_features(workspace, t, item_column)})" for t in tables)
    connection.execute(f"CREATE TABLE __features AS SELECT DISTINCT * FROM ({rows})")
    items, clash = one_row(
        connection,
        "SELECT count(*), min(item) FILTER (n > 1) "
        "FROM (SELECT item, count(*) AS n FROM __features GROUP BY item)",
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
