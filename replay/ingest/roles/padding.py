"""Arrays need lists of one length, so a short ranking is often filled up with -1, nan or 0."""

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.roles.finding import Roles
from replay.ingest.workspace import Table
from replay.system.database import literal, literals, name

_NOTHING = ("nan", "-nan", "<na>")


def may_be_padded(column: Column) -> bool:
    """A quick look at how its lists end, before they are parsed."""
    if (given := column.table.reading.padding) is not None:
        return given != "none"
    text = f"right({column.sql}::VARCHAR, 24)"
    if column.is_list:
        text = f"if(len({column.sql}) > 0, coalesce({column.sql}[-1]::VARCHAR, 'nan'), '')"
    ending = r"""(?i)(^|[^\w.])(-1|0|nan|null|none|<na>)(\.0?)?['"\])} ]*(,? ?dtype.*)?$"""
    return column.table.has(f"regexp_matches({text}, {literal(ending)})")


def _plain(column: str) -> str:
    """SQL for a list's entries as text, in which -1.0 is -1 and null is nan."""
    entry = r"regexp_replace(lower(coalesce(x::VARCHAR, 'nan')), '^(-?\d+)\.0?$', '\1')"
    return f"[{entry} FOR x IN {name(column)}]"


def _length(column: str, padding: list[str]) -> str:
    """SQL for the length of a list without its trailing run of `padding`."""
    is_real = f"[NOT list_contains({literals(padding)}::VARCHAR[], x) FOR x IN {_plain(column)}]"
    return f"coalesce(len({name(column)}) + 1 - list_position(list_reverse({is_real}), true), 0)"


def _padding(table: Table, roles: Roles) -> list[str]:
    """A trailing -1 is padding, and so is 0 if some list repeats it. The import asks if the same
    id also stands before a real item, or was clicked."""
    if (given := table.reading.padding) is not None:
        return [*_NOTHING, given.lower()]
    item, found = roles.columns["item"], [*_NOTHING]
    for number, least in (("-1", 1), ("0", 2)):
        run = f"len({name(item)}) - {_length(item, [number])}"
        real = _length(item, [*_NOTHING, number])
        is_item = f"list_contains({_plain(item)}[:{real}], '{number}')"
        if clicked := roles.columns.get("clicked"):
            is_click = "x = 'true' OR (x <> 'nan' AND try_cast(x AS DOUBLE) > 0)"
            clicks = f"[{is_click} FOR x IN {_plain(clicked)}]"
            is_item += f" OR list_bool_or({clicks}[{real} + 1:])"
        is_padded, is_in_doubt = table.aggregates(f"max({run}) >= {least}", f"bool_or({is_item})")
        if is_padded and is_in_doubt:
            raise ReplayError(
                f"{table.label}: lists in column {item!r} end in {number} as if they were padded, "
                f"but {number} is also shown or clicked like an item. If it is padding at the end "
                f"of a list, add --padding={number} and, if it is always an item, --padding none"
            )
        found += [number] * bool(is_padded)
    return found


def without_padding(table: Table, roles: Roles, lists: list[str]) -> Table:
    """Each of the `lists` that is as long as a padded one is cut with it."""
    padding, item = _padding(table, roles), roles.columns["item"]
    leads = {item: _length(item, padding)}
    if ids := roles.columns.get("clicked_items"):
        # Clicks are padded even where the rankings are all whole.
        shown = table.has(f"list_contains({_plain(item)}[:{leads[item]}], '-1')")
        leads = {ids: _length(ids, padding + ["-1"] * (not shown))} | leads
    if places := roles.columns.get("clicked_positions"):
        leads = {places: _length(places, [*_NOTHING, "-1"])} | leads
    cells = []
    for column in lists:
        own = {column: leads[column]} if column in leads else leads
        cases = " ".join(
            f"WHEN len({name(column)}) = len({name(lead)}) THEN {name(column)}[:{length}]"
            for lead, length in own.items()
        )
        cells.append(f"CASE {cases} ELSE {name(column)} END AS {name(column)}")
    table = table.derive(f"SELECT * REPLACE ({', '.join(cells)}) FROM {table.view}")
    if table.columns[item].child.id != "varchar":
        return table
    # Only the arrays that were padded with nan may have become floats.
    are_floats = rf"list_bool_and([regexp_full_match(x, '-?\d+\.0?') FOR x IN {name(item)}])"
    return table.replaced(item, f"if({are_floats}, {_plain(item)}, {name(item)})")
