"""Tables of events: their impressions, their clicks, and later events that bring values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.notices import listed, logger
from replay.reading.cells import Column
from replay.reading.presets import Preset
from replay.reading.roles import Mapped, Roles, find_column, find_role, find_roles, missing_role
from replay.reading.workspace import PLACE, Table, Workspace
from replay.store.importing.shapes import Rows, one_click_to_a_row
from replay.system.database import literals, name

#: The actions that show items, and then those that count only if none of these is there.
_SHOWS = (
    r".*impression.*|view_item_list|ranking",
    r"(item_|product_|results?_)?(view(ed)?|show|shown|display(ed)?|served?|seen|exposure)|search",
)
_CLICKS = (r".*click.*", r"select_item|select|tap|open")
_PURCHASES = r"(?!.*(refund|cancel|begin|start)).*(purchase|order|buy|conver|transaction|sale).*"


@dataclass(frozen=True)
class Actions:
    """The user's names for the actions that show items, that are clicks, and that bring values."""

    shows: Sequence[str] = ()
    clicks: Sequence[str] = ()
    values: Sequence[str] = ()


@dataclass(frozen=True)
class Events:
    """A click table's clicks, the later events that bring their values, and how many are left."""

    clicks: Rows
    later: Rows | None
    others: int


def _matching(found: list[str], given: Sequence[str], usual: Sequence[str]) -> list[str]:
    if given:
        return [action for action in found if action in given]
    tiers = ([a for a in found if re.fullmatch(pattern, a.lower(), re.S)] for pattern in usual)
    return next(filter(None, tiers), [])


def _actions(action: Column) -> list[str]:
    sql = f"SELECT DISTINCT {action.text} FROM {action.table.view} WHERE {action.sql} NOT NULL"
    return sorted(text for (text,) in action.workspace.connection.execute(sql).fetchall())


def _is_among(action: Column, actions: list[str]) -> str:
    return (
        f"coalesce(list_contains({literals(actions)}, {action.text}), false)"
        if actions
        else "false"
    )


def _no_action(action: Column, what: str, flag: str) -> ReplayError:
    return ReplayError(
        f"{action.table.label}: no action in column {action.name!r} is {what}. The actions are "
        f"{listed(_actions(action))}. Name those that count with {flag}."
    )


def _filled(workspace: Workspace, table: Table, kept: Sequence[str | None]) -> Table:
    """Without the columns that these events never fill, which could compete for a role."""
    counts = workspace.aggregate(table, *(f"count({name(column)})" for column in table.columns))
    columns = [name(c) for c, n in zip(table.columns, counts, strict=True) if n or c in kept]
    return workspace.derive(table, f"SELECT {', '.join([*columns, PLACE])} FROM {table.view}")


def split(
    workspace: Workspace, preset: Preset, mapped: Mapped, given: Actions, needed: bool
) -> tuple[Preset, Preset] | None:
    """A table's impression events and its other events, if it has both.

    Unless the table is `needed` to be one of events, an action column that does not fit is ignored.
    """
    table, mapped = preset.table, preset.under(mapped)
    try:
        column = find_role(table, "action", mapped)
    except ReplayError:
        if needed:
            raise
        return None
    if column is None:
        return None
    found = _actions(action := Column(workspace, table, column))
    clicks = _matching(found, given.clicks or preset.clicks, _CLICKS)
    shows = _matching([a for a in found if a not in clicks], given.shows, _SHOWS)
    if not shows and needed and (clicks or given.shows):
        raise _no_action(action, "an impression", "--impression-action")
    if not shows or not (needed or len(shows) < len(found)):
        return None
    logger.info(f"{table.label}: the actions that count as impressions are {listed(shows)}.")
    test, source = _is_among(action, shows), table.view
    query, impression = (find_role(table, role, mapped) for role in ("query", "impression"))
    if (
        query
        and impression
        and workspace.aggregate(table, f"bool_or({test} AND {name(query)} IS NULL)")[0]
    ):
        # The query may be logged once, on the event of the search.
        once = f"coalesce({name(query)}, min({name(query)}) OVER (PARTITION BY {name(impression)}))"
        source = f"(SELECT * REPLACE ({once} AS {name(query)}) FROM {source})"
    shown, rest = (
        workspace.derive(table, sql)
        for sql in (f"FROM {source} WHERE {test}", f"FROM {table.view} WHERE NOT {test}")
    )
    return (
        preset._replace(table=_filled(workspace, shown, [])),
        preset._replace(table=_filled(workspace, rest, [column])),
    )


def _roles(table: Table, mapped: Mapped, log: Roles) -> Roles:
    shared = [
        (r, log.columns[r]) for r in ("impression", "item") if find_column(table, log.columns[r])
    ]
    mapped = Mapped((*mapped.for_click_table().pairs, *shared))
    wanted = ("impression", "item", "clicked", "clicked_items", "click_time", "time", "action")
    roles = find_roles(table, wanted, mapped)
    if clicked_item := roles.columns.pop("clicked_items", None):
        roles.columns.setdefault("item", clicked_item)
    if "item" not in roles.columns:
        roles.columns |= find_roles(table, ["position"], mapped).columns
    for role in ("impression", "position" if "position" in roles.columns else "item"):
        if role not in roles.columns:
            raise missing_role(table, f"clicks.{role}")
    if "time" in roles.columns:
        roles.columns.setdefault("click_time", roles.columns.pop("time"))
    for role in ("user", "visitor"):
        if (column := log.columns.get(role)) in table.columns:
            roles.columns["user"] = column or ""
    return roles


def _bringers(action: Column, value: Column, clicks: list[str], given: Sequence[str]) -> list[str]:
    """The later actions whose values a metric takes. Carts and orders would count twice."""
    filled = f"coalesce({value.sql}::VARCHAR, '') NOT IN ('', '0', '0.0', '[]')"
    sql = f"SELECT DISTINCT {action.text} FROM {action.table.view} WHERE {filled} ORDER BY 1"
    found = [text for (text,) in action.workspace.connection.execute(sql).fetchall() if text]
    later = [text for text in found if text not in clicks]
    if (chosen := _matching(later, given, [_PURCHASES])) or len(later) < len(found):
        return chosen
    if len(later) > 1:
        raise ReplayError(
            f"{action.table.label}: the actions {listed(later)} all have values in column "
            f"{value.name!r}. Name those that count with --value-action."
        )
    return later


def read(
    workspace: Workspace, preset: Preset, mapped: Mapped, log: Roles, given: Actions
) -> Events:
    table = preset.table
    roles, tests, bringers = _roles(table, preset.under(mapped), log), [], {}
    logger.info(roles.describe(table))
    if "clicked" in roles.columns:
        tests.append(Column(workspace, table, roles.columns.pop("clicked")).flag())
    if "action" in roles.columns:
        action = Column(workspace, table, roles.columns.pop("action"))
        if not (clicks := _matching(_actions(action), given.clicks or preset.clicks, _CLICKS)):
            raise _no_action(action, "a click", "--click-action")
        logger.info(f"{table.label}: the actions that count as clicks are {listed(clicks)}.")
        tests.append(_is_among(action, clicks))
        for metric, column in roles.values.items():
            if found := _bringers(action, Column(workspace, table, column), clicks, given.values):
                bringers[column] = _is_among(action, found)
                logger.info(f"{metric} comes from {listed(found)}. A click without one is worth 0.")
    is_click, is_later = " AND ".join(tests) or "true", " OR ".join(bringers.values()) or "false"
    (others,) = workspace.aggregate(table, f"count_if(NOT ({is_click} OR {is_later}))")

    def rows(test: str, values: dict[str, str], cells: list[str]) -> Rows:
        star = f"* REPLACE ({', '.join(cells)})" if cells else "*"
        some = workspace.derive(table, f"SELECT {star} FROM {table.view} WHERE {test}")
        return one_click_to_a_row(workspace, some, Roles(dict(roles.columns), values))

    own = {metric: column for metric, column in roles.values.items() if column not in bringers}
    brought = {metric: column for metric, column in roles.values.items() if column in bringers}
    cells = [f"CASE WHEN {test} THEN {name(c)} END AS {name(c)}" for c, test in bringers.items()]
    later = rows(is_later, brought, cells) if bringers else None
    return Events(rows(is_click, own, []), later, others or 0)
