"""From a table whose events have their kinds, to its rows of what was shown, clicks and orders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from replay.ingest.formats.cells import Column
from replay.ingest.roles.finding import (
    Mapped,
    Roles,
    find_column,
    find_role,
    find_roles,
    missing_role,
    without_item_fields,
)
from replay.ingest.roles.order_rows import CANCELLED_ORDER, is_money, order_rows, with_priced_lines
from replay.ingest.roles.shapes import Rows, one_click_to_a_row
from replay.ingest.vendors.base import IS_OF_AN_ORDER, KIND, Event, Preset
from replay.ingest.workspace import Table
from replay.store.manifest import REVENUE
from replay.system.database import name

_OF_AN_EVENT = (
    *("impression", "item", "clicked", "clicked_items", "click_time", "time", "list"),
    *("order", "currency", "converted", "line", "item_variant", "event_id", "user", "visitor"),
)


def _only(table: Table, test: str, kept: Sequence[str | None]) -> Table:
    """The rows that pass, without the columns that they never fill and that could take a role."""
    table = table.where(test)
    filled = {*table.filled(table.columns), *kept, KIND}
    return table.select(name(column) for column in table.columns if column in filled)


def _kept(preset: Preset, mapped: Mapped) -> list[str | None]:
    roles = ("item", "time") if preset.roles else ()
    return [find_role(preset.table, role, preset.under(mapped)) for role in roles]


def shown_of(preset: Preset, mapped: Mapped) -> Preset | None:
    table, test = preset.table, f"{KIND} = '{Event.IMPRESSION}'"
    if not table.has(test):
        return None
    query, impression = (find_role(table, r, preset.under(mapped)) for r in ("query", "impression"))
    if query and impression:
        lacks_query = f"{test} AND {name(query)} IS NULL AND {name(impression)} NOT NULL"
        if table.has(lacks_query):
            # The query may be logged once, on the event of the search.
            first = f"min({name(query)}) OVER (PARTITION BY {name(impression)})"
            once = f"coalesce({name(query)}, if({name(impression)} IS NULL, NULL, {first}))"
            table = table.replaced(query, once)
    return preset._replace(table=_only(table, test, _kept(preset, mapped)))


def _roles(table: Table, mapped: Mapped, log: Mapping[str, str]) -> Roles:
    """`log` has the columns of what was shown, by role. Events often share their names."""
    shared = [
        (r, log[r]) for r in ("impression", "item") if r in log and find_column(table, log[r])
    ]
    mapped = Mapped((*mapped.for_table("clicks").pairs, *shared))
    if item := find_role(table, "item", mapped):
        table = without_item_fields(table, item, has_outcomes=True)
    roles = find_roles(table, _OF_AN_EVENT, mapped)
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


def _orders(preset: Preset, mapped: Mapped, roles: Roles) -> Rows | None:
    """With the metrics that orders bring. Only money is refunded or cancelled."""
    table, values = preset.table, dict(roles.values)
    if not mapped.columns("value") and not any(map(is_money, values)):
        table, priced = with_priced_lines(table, preset.under(mapped), IS_OF_AN_ORDER)
        values |= priced
        if not priced:  # A refund or a cancellation need not say how much.
            table = table.extended({"__amount": "NULL::DOUBLE"})
            values[REVENUE] = "__amount"
    bringers = {}
    for metric, column in values.items():
        has_amount = rf"NOT regexp_full_match({name(column)}::VARCHAR, '[\[\]0., ]*')"
        brings = IS_OF_AN_ORDER if is_money(metric) else f"{KIND} = '{Event.ORDER}'"
        changes = f"{brings} AND {KIND} <> '{Event.ORDER}'"
        if table.aggregate(f"bool_or({brings} AND {has_amount} OR {changes})"):
            bringers[metric] = brings
    if not bringers:
        return None
    state = f"""CASE {KIND} WHEN '{Event.REFUND}' THEN 'refund'
        WHEN '{Event.CANCELLATION}' THEN '{CANCELLED_ORDER}' END"""
    roles = replace(roles, values=values)
    return order_rows(table, roles, bringers, state, preset.is_by_item)


def outcomes_of(
    preset: Preset, mapped: Mapped, log: Mapping[str, str]
) -> tuple[Rows | None, Rows | None]:
    """Its clicks and its orders. In a table without kinds, every row is a click."""
    has_kinds = KIND in preset.table.columns
    if has_kinds:
        kept = [*_kept(preset, mapped), preset.roles.get("value")]
        test = f"{KIND} = '{Event.CLICK}' OR {IS_OF_AN_ORDER}"
        preset = preset._replace(table=_only(preset.table, test, kept))
    table, tests = preset.table, [f"{KIND} = '{Event.CLICK}'" if has_kinds else "true"]
    roles = _roles(table, preset.under(mapped), log)
    if "clicked" in roles.columns:
        tests.append(Column(table, roles.columns["clicked"]).flag())
    roles, is_click = roles.without("clicked"), " AND ".join(tests)
    with_clicks, with_orders = table.aggregates(
        f"bool_or({is_click})", f"bool_or({KIND} = '{Event.ORDER}')" if has_kinds else "false"
    )
    orders = _orders(preset, mapped, roles) if has_kinds else None
    if with_clicks or (with_orders and orders):
        _check_joinable(table, roles, log)
        if not preset.is_by_item:
            preset.table.workspace.described.append(roles.describe(table))
    if not with_clicks:
        return None, orders
    clicked = table.where(is_click)
    own = {m: c for m, c in roles.values.items() if not orders or m not in orders.roles.values}
    if preset.is_by_item:
        own = {metric: c for metric, c in own.items() if clicked.filled([c])}
    columns = roles.without("line", "order").columns
    return one_click_to_a_row(clicked, Roles(columns, own)), orders
