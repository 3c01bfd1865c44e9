"""`--keep`: further columns of an impression. Text is a segment, and a number is a metric."""

from collections.abc import Collection, Sequence

from replay.errors import ReplayError
from replay.ingest.names import LABELS, last_part
from replay.ingest.roles.finding import TAKEN, find_column
from replay.ingest.workspace import Table
from replay.naming import snake

#: The start of the names of the columns that a record's `context` gives.
CONTEXT = "context."
#: The names that the store's views and the built-in metrics have.
_RESERVED = {*TAKEN, *LABELS, "teams", "team", "positions", "value", "no_results", "no_clicks"}
_RESERVED |= {"total_revenue", "net_revenue", "orders", "buyers", "revenue"}


def find_kept(table: Table, asked: Sequence[str], metrics: Collection[str]) -> dict[str, str]:
    """The table's columns by their names in the store. A record's `context` is always kept."""
    columns = [column for given in asked if (column := find_column(table, given))]
    columns += [column for column in table.unguessed if column.startswith(CONTEXT)]
    kept: dict[str, str] = {}
    for column in sorted({*columns}):
        if table.columns[column].id in ("list", "array"):
            raise ReplayError(
                f"{table.label}: column {column!r} holds lists, and only one value of an "
                "impression can be kept. Turn it into one with --sql."
            )
        spellings = (last_part(column), snake(column), f"{snake(column)}_kept", f"kept_{len(kept)}")
        free = (one for one in spellings if one and one not in {*_RESERVED, *metrics, *kept})
        kept[next(free)] = column
    return kept
