"""SQL that parses each role's column, so that rows of any table have the same typed columns."""

from collections.abc import Callable
from functools import partial

from replay.column_names import ID_ROLES, LABELS, OF_AN_EVENT, OF_AN_ITEM, is_duration
from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.times import instant, latest_instant
from replay.ingest.migrations import as_stored
from replay.ingest.roles.ids import person
from replay.ingest.roles.shapes import Rows
from replay.naming import snake
from replay.store.manifest import kept_column
from replay.system.database import name

#: The query of a log that has no column for one.
ONE_QUERY = "all"
#: The position of the row that stands for a search without results. Its item is null.
NO_POSITION = -1
#: Times for rows without one, which put them before or after all others.
NEVER, ALWAYS = "'-infinity'::TIMESTAMP", "'infinity'::TIMESTAMP"


def _text(column: Column) -> str:
    return f"nullif({column.text}, '')"


def _query(column: Column) -> str:
    return column.id("") if snake(column.name).endswith("id") else column.label("")


def _possible(metric: str, value: str) -> str:
    """A duration that is negative, or is a date in seconds or milliseconds, counts as missing."""
    if not is_duration(metric):
        return value
    is_possible = "x >= 0 AND x NOT BETWEEN 1e9 AND 2.2e9 AND x NOT BETWEEN 1e12 AND 2.2e12"
    return f"list_filter([{value}], lambda x: {is_possible})[1]"


def parsed(rows: Rows, metrics: list[str], kind: str) -> str:
    """It has a column for each role and each kept one, `loose`, `made`, `state`, `rest`, the row's
    place, and value0, value1 and so on for `metrics`. An event without an impression's id has an
    empty one."""
    column = {role: Column(rows.table, c) for role, c in rows.roles.columns.items()}
    is_shown = kind == "shown"
    empty = None if is_shown else ""
    texts = [*LABELS, *OF_AN_ITEM, *OF_AN_EVENT, "order", "currency", "line"]
    time = partial(instant, is_local=rows.is_local)
    parsers: dict[str, tuple[Callable[[Column], str], str]] = {
        **dict.fromkeys(texts, (_text, "NULL::VARCHAR")),
        **dict.fromkeys(("user", "visitor"), (person, "NULL::VARCHAR")),
        "impression": (lambda c: c.id(empty), "__serial::VARCHAR" if rows.is_numbered else "''"),
        "query": (_query, f"'{ONE_QUERY}'"),
        "position": (Column.position, "1::BIGINT" if is_shown else "NULL::BIGINT"),
        "item": (lambda c: c.id(empty), "NULL::VARCHAR"),
        "explored": (lambda c: f"if({c.flag()}, 'true', NULL)", "NULL::VARCHAR"),
        "clicked": (Column.flag, "false"),
        "time": (time, "NULL::TIMESTAMP"),
        "click_time": (latest_instant if kind == "orders" else time, "NULL::TIMESTAMP"),
        "converted": (Column.number, "NULL::DOUBLE"),
    }
    for role in parsers.keys() & column.keys():
        if column[role].is_list:
            raise ReplayError(
                f"{rows.table.label}: column {column[role].name!r} holds lists, where the role "
                f"{role} takes one value. Choose another with --map, or unnest it with --sql."
            )
    cells = {
        role: parse(column[role]) if role in column else default
        for role, (parse, default) in parsers.items()
    }
    if "clicked" in column and column["clicked"].name in rows.roles.values.values():
        cells["clicked"] = f"coalesce({column['clicked'].number()} > 0, false)"
    if rows.is_empty != "false":
        no_item = column["item"].refuse("is no item, and yet it was clicked. Fill the item in.")
        cells["item"] = (
            f"CASE WHEN NOT ({rows.is_empty}) THEN {cells['item']} "
            f"WHEN {cells['clicked']} THEN {no_item} END"
        )
        cells["position"] = f"if({rows.is_empty}, {NO_POSITION}, {cells['position']})"
    if not is_shown and "position" in column and "item" in column:  # It only settles a tie.
        cells["position"] = f"try_cast({column['position'].text} AS BIGINT)"
    if kind == "orders" and "__number" in rows.table.columns:
        cells["line"] = "__number::VARCHAR"
    if rows.counts_from_zero:
        cells["position"] += " + 1"
    if "lists" in column and "__number" in rows.table.columns:
        # They are long, and one row of an impression is enough to carry them.
        cells["lists"] = f"CASE WHEN coalesce(__number, 1) = 1 THEN {cells['lists']} END"
    for role in ID_ROLES & column.keys():
        cells[role] = as_stored(rows.table.workspace, role, cells[role])
    for index, metric in enumerate(metrics):
        source = rows.roles.values.get(metric)
        value = Column(rows.table, source).number() if source else "NULL::DOUBLE"
        cells[f"value{index}"] = rows.adjusted.get(metric, "{}").replace(
            "{}", _possible(metric, value), 1
        )
    for stored, source in rows.roles.kept.items():
        cells[kept_column(stored)] = _text(Column(rows.table, source))
    cells["loose"] = rows.is_loose
    cells["made"] = rows.is_made
    cells["state"] = f"({rows.state})::VARCHAR"
    cells["rest"] = "__rest"
    listing = ", ".join(f"{sql} AS {name(role)}" for role, sql in cells.items())
    return f"SELECT {listing}, __file, __row FROM {rows.table.view}"
