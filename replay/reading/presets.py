"""The roles in known schemas, whose names would mislead."""

from collections.abc import Sequence
from typing import NamedTuple

from replay.errors import ReplayError
from replay.notices import logger
from replay.reading import exports
from replay.reading.cells import Column
from replay.reading.lists import entries, find_separator
from replay.reading.names import snake
from replay.reading.ranker_lists import RECORD_COLUMNS
from replay.reading.roles import Mapped, find_column, find_role
from replay.reading.workspace import Table, Workspace
from replay.serving.record import RECORD_FORMAT
from replay.system.database import name

_UBI_HITS = {"query_response_hit_ids", "query_response_object_ids", "query_response_objects_ids"}
_UBI_OBJECT, _UBI_ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"


class Preset(NamedTuple):
    table: Table
    #: Columns by role, for the roles that the user leaves open. An empty one leaves a role out.
    roles: dict[str, str]
    #: The actions that are clicks, that show items and that are orders, if the schema says.
    clicks: tuple[str, ...] = ()
    shows: tuple[str, ...] = ()
    orders: tuple[str, ...] = ()

    def under(self, mapped: Mapped) -> Mapped:
        usual = [pair for pair in self.roles.items() if not mapped.columns(pair[0])]
        return Mapped((*mapped.pairs, *usual))


def _first(table: Table, *columns: str) -> str:
    return next((column for column in columns if column in table.columns), "")


def _with(workspace: Workspace, table: Table, columns: dict[str, str]) -> Table:
    cells = "".join(f", {sql} AS {name(column)}" for column, sql in columns.items())
    return workspace.derive(table, f"SELECT *{cells} FROM {table.view}")


def _ubi(workspace: Workspace, table: Table) -> Preset:
    """In OpenSearch's User Behavior Insights, `query_id` names one search and not its text."""
    roles = {"impression": "query_id", "query": find_column(table, "user_query") or ""}
    if _UBI_OBJECT not in table.columns:
        return Preset(table, roles | {"position": ""})
    position = _first(table, _UBI_ORDINAL, f"{_UBI_ORDINAL}.index")
    if config := find_column(table, "search_config"):
        mixed = f"count(DISTINCT (query_id, {name(config)})) > count(DISTINCT query_id)"
        named = workspace.derive(table, f"FROM {table.view} WHERE {name(config)} NOT NULL")
        roles["team" if workspace.aggregate(named, mixed)[0] else "ranker"] = config
    return Preset(table, roles | {"item": _UBI_OBJECT, "position": position})


def _export(
    workspace: Workspace, table: Table, export: exports.Export, value_actions: Sequence[str]
) -> Preset:
    table = exports.by_item(workspace, table, export, tuple(value_actions))
    roles = dict(exports.COLUMNS)
    if not export.ranker:
        del roles["ranker"]
    return Preset(table, roles, export.clicks, export.shows, export.orders)


def _metarank(workspace: Workspace, table: Table) -> Preset:
    """Its rankings and its interactions may be in one file or in two."""
    own, shown, kind = (
        Column(workspace, table, column).text if column in table.columns else "NULL"
        for column in ("id", "ranking", "type")
    )
    added = {
        "ranking id": f"CASE WHEN event = 'ranking' THEN {own} ELSE {shown} END",
        "event or type": f"coalesce({kind}, event)",
    }
    roles = {"impression": "ranking id", "action": "event or type", "item": "items.id"}
    return Preset(_with(workspace, table, added), roles | {"clicks.item": "item"})


def _carried_list(workspace: Workspace, table: Table, mapped: Mapped) -> Preset | None:
    """Events that each carry the list in which their item stood, as Amazon Personalize logs
    them."""
    column = find_column(table, "impression") or find_column(table, "impressions")
    if not column or table.columns[column].id not in ("varchar", "list"):
        return None
    if mapped.columns("clicked_items") or not (action := find_column(table, "event_type")):
        return None
    item, carried = find_column(table, "item_id"), Column(workspace, table, column)
    if not item or find_role(table, "position", mapped):
        return None
    items, own = (
        f"{entries(carried, find_separator(carried))}::VARCHAR[]",
        Column(workspace, table, item).text,
    )
    if not workspace.aggregate(
        table, f"bool_or(len({items}) > 1 AND list_contains({items}, {own}))"
    )[0]:
        return None
    logger.warning(
        f"{table.label} has a list only where it was clicked. Impressions without a click are "
        "missing, so every value per impression is too high."
    )
    source = f"(SELECT *, {items} AS __items FROM {table.view})"
    named = 'CASE WHEN len(__items) > 0 THEN __serial::VARCHAR END AS "list id"'
    value = find_column(table, "event_value") or ""
    sql = f"""SELECT * EXCLUDE (__items) REPLACE ({own} AS {name(item)}), {named} FROM {source}
        UNION ALL BY NAME
        SELECT * EXCLUDE ({", ".join(["__items", *map(name, filter(None, [value]))])})
            REPLACE (unnest(__items) AS {name(item)}, 'impression' AS {name(action)}),
            {named}, generate_subscripts(__items, 1) AS "item position" FROM {source}"""
    roles = {"impression": "list id", "item": item, "position": "item position"}
    return Preset(workspace.derive(table, sql), roles | ({"value": value} if value else {}))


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


def preset(
    workspace: Workspace, table: Table, mapped: Mapped, value_actions: Sequence[str]
) -> Preset:
    columns = set(table.columns)
    if columns >= RECORD_COLUMNS:
        return _records(workspace, table)
    if _UBI_HITS & set(map(snake, columns)) or {"query_id", _UBI_OBJECT} <= columns:
        return _ubi(workspace, table)
    if export := exports.export_of(table):
        return _export(workspace, table, export, value_actions)
    if {"event", "id"} <= columns and ("items.id" in columns or {"ranking", "type"} <= columns):
        return _metarank(workspace, table)
    if "queryID" in columns and (hits := _first(table, "hits", "hits.objectID")):  # Algolia
        roles = {"impression": "queryID", "query": _first(table, "query"), "item": hits}
        return Preset(table, roles | {"position": ""})
    return _carried_list(workspace, table, mapped) or Preset(table, {})
