"""Importing item features."""

from pathlib import Path

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.columns import flattened, typed
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.workspace import Table, Workspace
from replay.notices import counted, listed, logger
from replay.system.database import name, one_row, parquet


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
    features = [name(column) for column in table.columns if column != item]
    columns = ", ".join([f"{name(item)}[1] AS item", *features])
    return f"SELECT {columns} FROM {typed(workspace, table).view}"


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
