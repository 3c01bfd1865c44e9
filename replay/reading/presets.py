"""The roles in event schemas whose names would mislead: UBI, GA4 and Metarank."""

from typing import NamedTuple

from replay.errors import ReplayError
from replay.reading.cells import Column
from replay.reading.names import NAMES, snake
from replay.reading.ranker_lists import RECORD_COLUMNS
from replay.reading.roles import Mapped, find_column
from replay.reading.workspace import Table, Workspace
from replay.serving.trial import RECORD_FORMAT
from replay.system.database import name

_UBI_HITS = {"query_response_hit_ids", "query_response_object_ids", "query_response_objects_ids"}
_UBI_OBJECT, _UBI_ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"


class Preset(NamedTuple):
    table: Table
    #: Columns by role, for the roles that the user leaves open. An empty one leaves a role out.
    roles: dict[str, str]
    #: The actions that are clicks, if the schema says.
    clicks: tuple[str, ...] = ()

    def under(self, mapped: Mapped) -> Mapped:
        usual = [pair for pair in self.roles.items() if not mapped.columns(pair[0])]
        return Mapped((*mapped.pairs, *usual))


def _first(table: Table, *columns: str) -> str:
    return next((column for column in columns if column in table.columns), "")


def _with(workspace: Workspace, table: Table, columns: dict[str, str]) -> Table:
    cells = "".join(f", {sql} AS {name(column)}" for column, sql in columns.items())
    return workspace.derive(table, f"SELECT *{cells} FROM {table.view}")


def _ubi(table: Table) -> Preset:
    """In OpenSearch's User Behavior Insights, `query_id` names one search and not its text."""
    roles = {"impression": "query_id", "query": find_column(table, "user_query") or ""}
    if _UBI_OBJECT not in table.columns:
        return Preset(table, roles | {"position": ""})
    position = _first(table, _UBI_ORDINAL, f"{_UBI_ORDINAL}.index")
    return Preset(table, roles | {"item": _UBI_OBJECT, "position": position})


def _ga4(workspace: Workspace, table: Table) -> Preset:
    """Without an id for the request, a click goes to the user's latest list that had the item."""

    def is_always(test: str, events: str) -> bool:
        return bool(
            workspace.aggregate(table, f"bool_and({test}) FILTER (event_name IN ({events}))")[0]
        )

    lists, clicks = "'view_item_list'", "'view_item_list', 'select_item'"
    ids = [
        c for c in table.columns if snake(c.removeprefix("event_params.")) in NAMES["impression"][0]
    ]
    ids = [column for column in ids if is_always(f"{name(column)} NOT NULL", clicks)]
    names = [f"event_params.{key}" for key in ("search_term", "item_list_id", "item_list_name")]
    texts = [name(column) for column in names if column in table.columns]
    texts += [
        f"{name(c)}[1]"
        for c in ("items.item_list_id", "items.item_list_name")
        if c in table.columns
    ]
    known = ", ".join(f"nullif({text}::VARCHAR, '(not set)')" for text in texts)
    added = {"search or list": f"coalesce({known})"} if texts else {}
    index = _first(table, "items.item_list_index")
    is_numbered = f"list_bool_and([try_cast(x AS INT) NOT NULL FOR x IN {name(index)}])"
    value = ""
    if workspace.aggregate(table, "bool_or(event_name = 'purchase')")[0]:
        revenue, price, quantity = (
            f"try_cast({name(column)}[n] AS DOUBLE)" if column in table.columns else "NULL"
            for column in ("items.item_revenue", "items.price", "items.quantity")
        )
        each = f"coalesce({revenue}, {price} * coalesce({quantity}, 1))"
        paid = f'list_transform("items.item_id", lambda _, n: {each})'
        added[value := "purchase.revenue"] = f"CASE WHEN event_name = 'purchase' THEN {paid} END"
    roles = {
        "impression": ids[0] if ids else "user_pseudo_id",
        "query": "search or list" * bool(texts),
        "item": "items.item_id",
        "position": index if index and is_always(is_numbered, lists) else "",
        "time": "event_timestamp",
        "action": "event_name",
        "value": value,
    }
    return Preset(_with(workspace, table, added), roles, ("select_item",))


def _metarank(workspace: Workspace, table: Table) -> Preset:
    own, shown = (Column(workspace, table, column).text for column in ("id", "ranking"))
    added = {
        "ranking id": f"CASE WHEN event = 'ranking' THEN {own} ELSE {shown} END",
        "event or type": "coalesce(type, event)",
    }
    roles = {"impression": "ranking id", "action": "event or type", "item": "items.id"}
    return Preset(_with(workspace, table, added), roles | {"clicks.item": "item"})


def _records(workspace: Workspace, table: Table) -> Preset:
    """What `Trial` gives to log."""
    if "format" in table.columns:
        (version,) = workspace.aggregate(table, "max(try_cast(format AS INT))")
        if (version or 0) > RECORD_FORMAT:
            raise ReplayError(
                f"{table.label} has record format {version}, and this release reads up to format "
                f"{RECORD_FORMAT}. Upgrade dirv-replay."
            )
    roles = {"trial": "trial", "lists": _first(table, "lists")}
    for role, column in (("team", "teams"), ("ranker", "ranker"), ("user", "user")):
        is_used = (
            column in table.columns and workspace.aggregate(table, f"count({name(column)})")[0]
        )
        roles[role] = column if is_used else ""
    return Preset(table, roles)


def preset(workspace: Workspace, table: Table) -> Preset:
    columns = set(table.columns)
    if columns >= RECORD_COLUMNS:
        return _records(workspace, table)
    if _UBI_HITS & set(map(snake, columns)) or {"query_id", _UBI_OBJECT} <= columns:
        return _ubi(table)
    if {"event_name", "user_pseudo_id", "items.item_id"} <= columns:
        return _ga4(workspace, table)
    if {"event", "id", "ranking", "type", "items.id"} <= columns:
        return _metarank(workspace, table)
    return Preset(table, {})
