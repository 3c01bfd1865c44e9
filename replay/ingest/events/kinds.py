"""Tables of events: those that show items, their clicks, and later events that bring values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from replay.errors import ReplayError
from replay.ingest.events.assignments import EXPOSURES
from replay.ingest.formats.cells import Column
from replay.ingest.names import NO_PURCHASE, PURCHASES, REFUNDS
from replay.ingest.roles.finding import (
    Mapped,
    Roles,
    find_column,
    find_role,
    find_roles,
    missing_role,
    without_item_fields,
)
from replay.ingest.roles.order_rows import is_money, order_rows, with_priced_lines
from replay.ingest.roles.shapes import Rows, one_click_to_a_row
from replay.ingest.vendors.presets import Preset
from replay.ingest.workspace import PLACE, Table, Workspace
from replay.naming import snake
from replay.notices import listed
from replay.system.database import literals, name

#: The actions that show items, and then those that count only if none of these is there.
_SHOWS = (
    rf"(?!{EXPOSURES})(.*impression.*|view_item_list|ranking)",
    r"(item_|product_|results?_)?(view(ed)?|show|shown|display(ed)?|served?|seen|exposure)|search",
)
_CLICKS = (r".*click.*", r"select_item|select|tap|open")
_OF_AN_EVENT = (
    *("impression", "item", "clicked", "clicked_items", "click_time", "time", "action", "list"),
    *("order", "currency", "converted", "line", "item_variant", "event_id"),
)


@dataclass(frozen=True)
class Actions:
    """The user's names for the actions that show items, that are clicks, and that bring values."""

    shows: Sequence[str] = ()
    clicks: Sequence[str] = ()
    values: Sequence[str] = ()


@dataclass(frozen=True)
class Events:
    """A table's clicks, the later events that bring their values, and how many are left."""

    clicks: Rows | None
    orders: Rows | None
    others: int


def _matching(found: list[str], given: Sequence[str], usual: Sequence[str]) -> list[str]:
    if given:
        return [action for action in found if action in given or snake(action) in given]
    tiers = ([a for a in found if re.fullmatch(pattern, a.lower(), re.S)] for pattern in usual)
    return next(filter(None, tiers), [])


def _actions(action: Column) -> list[str]:
    return action.workspace.distinct(action.table, action.text)


def _is_among(action: Column, actions: list[str]) -> str:
    if not actions:
        return "false"
    return f"coalesce(list_contains({literals(actions)}, {action.text}), false)"


def _no_action(action: Column, what: str, flag: str) -> ReplayError:
    return ReplayError(
        f"{action.table.label}: no action in column {action.name!r} is {what}. The actions are "
        f"{listed(_actions(action)) or 'all empty'}. Name those that count with {flag}."
    )


def _filled(workspace: Workspace, table: Table, kept: Sequence[str | None]) -> Table:
    """Without the columns that these events never fill, which could compete for a role."""
    filled = {*workspace.filled(table, table.columns), *kept}
    columns = [name(column) for column in table.columns if column in filled]
    return workspace.derive(table, f"SELECT {', '.join([*columns, PLACE])} FROM {table.view}")


def split(
    workspace: Workspace, preset: Preset, mapped: Mapped, given: Actions, needed: bool
) -> tuple[Preset | None, Preset] | None:
    """A table's impression events, if it has any, and its other events.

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
    shows = _matching([a for a in found if a not in clicks], given.shows or preset.shows, _SHOWS)
    if not needed and not 0 < len(shows) < len(found):
        return None
    test, source = _is_among(action, shows), table.view
    rest = workspace.derive(table, f"FROM {table.view} WHERE NOT {test}")
    kept = [column, *(find_role(table, role, mapped) for role in ("item", "time") if preset.roles)]
    others = preset._replace(table=_filled(workspace, rest, [*kept, preset.roles.get("value")]))
    if not shows:
        return None, others
    workspace.described.append(f"The actions that count as impressions are {listed(shows)}.")
    query, impression = (find_role(table, role, mapped) for role in ("query", "impression"))
    if (
        query
        and impression
        and workspace.aggregate(table, f"bool_or({test} AND {name(query)} IS NULL)")[0]
    ):
        # The query may be logged once, on the event of the search.
        first = f"min({name(query)}) OVER (PARTITION BY {name(impression)})"
        once = f"coalesce({name(query)}, if({name(impression)} IS NULL, NULL, {first}))"
        source = f"(SELECT * REPLACE ({once} AS {name(query)}) FROM {source})"
    shown = workspace.derive(table, f"FROM {source} WHERE {test}")
    return preset._replace(table=_filled(workspace, shown, kept[1:])), others


def no_impressions(workspace: Workspace, events: Preset, mapped: Mapped) -> ReplayError:
    column = find_role(events.table, "action", events.under(mapped)) or ""
    return _no_action(
        Column(workspace, events.table, column), "an impression", "--impression-action"
    )


def _roles(table: Table, mapped: Mapped, log: Mapping[str, str]) -> Roles:
    """`log` has the columns of what was shown, by role. Events often share their names."""
    shared = [
        (r, log[r]) for r in ("impression", "item") if r in log and find_column(table, log[r])
    ]
    mapped = Mapped((*mapped.for_table("clicks").pairs, *shared))
    if item := find_role(table, "item", mapped):
        table = without_item_fields(table, item, has_outcomes=True)
    roles = find_roles(table, (*_OF_AN_EVENT, "user", "visitor"), mapped)
    roles = roles.moving("clicked_items", to="item").moving("time", to="click_time")
    if "item" not in roles.columns or "item_variant" in roles.columns:
        roles = roles.giving(**find_roles(table, ["position"], mapped).columns)
    for role in ("user", "visitor"):
        if role in roles.columns and table.columns[roles.columns[role]].id == "list":
            roles = roles.without(role)
    return roles


def _check_joinable(table: Table, roles: Roles, log: Mapping[str, str]) -> None:
    by_person = {"user", "visitor"} & roles.columns.keys() and {"user", "visitor"} & log.keys()
    if "impression" not in roles.columns and not (by_person and "click_time" in roles.columns):
        raise missing_role(table, "clicks.impression")
    if not {"item", "position"} & roles.columns.keys():
        raise missing_role(table, "clicks.item")


def _bringers(
    action: Column, value: Column, clicks: list[str], given: Sequence[str], has_ids: bool
) -> list[str]:
    """The later actions whose values a metric takes. A cart and its order would count twice, and
    so would two states of an order that has no id."""
    text = f"trim({value.sql}::VARCHAR)"
    filled = rf"NOT regexp_full_match(coalesce({text}, ''), '[\[\]0., ]*')"
    sql = f"SELECT DISTINCT {action.text} FROM {action.table.view} WHERE {filled} ORDER BY 1"
    found = [text for (text,) in action.workspace.connection.execute(sql).fetchall() if text]
    found = [text for text in found if not REFUNDS.fullmatch(text.lower())]
    later = [text for text in found if text not in clicks]
    if given:
        named = _matching([a for a in _actions(action) if a not in clicks], given, ())
        return named if {*named} & {*later} or not found else []
    chosen = _matching(later, (), [PURCHASES.pattern])
    if not chosen and len(later) == len(found):
        chosen = [a for a in later if not re.search(NO_PURCHASE, a.lower())]
    if len(chosen) > 1 and not has_ids:
        raise ReplayError(
            f"{action.table.label}: the actions {listed(chosen)} all have values in column "
            f"{value.name!r}. Name those that count with --value-action."
        )
    return chosen


def _with_prices(
    workspace: Workspace, preset: Preset, mapped: Mapped, roles: Roles, given: Actions
) -> tuple[Preset, Roles]:
    """Orders that have no amount are worth their price, if they have one."""
    if "action" not in roles.columns or mapped.columns("value") or any(map(is_money, roles.values)):
        return preset, roles
    action = Column(workspace, preset.table, roles.columns["action"])
    orders = _matching(_actions(action), given.values, [PURCHASES.pattern])
    refunds = _matching(_actions(action), (), [REFUNDS.pattern])
    if not (orders or refunds):
        return preset, roles
    test = _is_among(action, orders + refunds)
    table, values = with_priced_lines(workspace, preset.table, mapped, test)
    return preset._replace(table=table), replace(roles, values={**roles.values, **values})


def read(
    workspace: Workspace,
    preset: Preset,
    mapped: Mapped,
    log: Mapping[str, str],
    given: Actions,
    may_lack_clicks: bool,
) -> Events:
    roles = _roles(preset.table, preset.under(mapped), log)
    preset, roles = _with_prices(workspace, preset, mapped, roles, given)
    table, tests, is_refund = preset.table, [], "false"
    #: By metric: SQL for whether a row brings a value of it.
    bringers: dict[str, str] = {}
    if not preset.export:
        workspace.described.append(roles.describe(table))
    if "clicked" in roles.columns:
        tests.append(Column(workspace, table, roles.columns["clicked"]).flag())
    if "action" in roles.columns:
        action = Column(workspace, table, roles.columns["action"])
        actions = _actions(action)
        if clicks := _matching(actions, given.clicks or preset.clicks, _CLICKS):
            workspace.described.append(f"The actions that count as clicks are {listed(clicks)}.")
        elif not (may_lack_clicks or (preset.export and not given.clicks)):
            raise _no_action(action, "a click", "--click-action")
        tests.append(_is_among(action, clicks))
        refunds = _matching([a for a in actions if a not in given.values], (), [REFUNDS.pattern])
        for metric, column in roles.values.items():
            value, has_ids = Column(workspace, table, column), "order" in roles.columns
            found = _bringers(action, value, clicks, given.values or preset.orders, has_ids)
            if found:
                workspace.described.append(f"{metric} comes from {listed(found)}.")
            if refunds and is_money(metric):
                workspace.described.append(f"Refunds come from {listed(refunds)}.")
                found, is_refund = found + refunds, _is_among(action, refunds)
            if found:
                bringers[metric] = _is_among(action, found)
    roles = roles.without("clicked", "action")
    is_click, is_later = " AND ".join(tests) or "true", " OR ".join(bringers.values()) or "false"
    with_clicks, with_orders, others = workspace.aggregate(
        table,
        f"bool_or({is_click})",
        f"bool_or(({is_later}) AND NOT {is_refund})",
        f"count(DISTINCT __serial) FILTER (NOT ({is_click} OR {is_later}))",
    )
    if with_clicks or with_orders:
        _check_joinable(table, roles, log)
    of_clicks = None
    if with_clicks or not tests:
        clicked = workspace.derive(table, f"FROM {table.view} WHERE {is_click}")
        own = {m: column for m, column in roles.values.items() if m not in bringers}
        if preset.export:
            own = {m: c for m, c in own.items() if workspace.filled(clicked, [c])}
        columns = roles.without("line", "order").columns
        of_clicks = one_click_to_a_row(workspace, clicked, Roles(columns, own))
    orders = None
    if bringers:
        orders = order_rows(workspace, table, roles, bringers, is_refund, bool(preset.export))
    return Events(of_clicks, orders, others)
