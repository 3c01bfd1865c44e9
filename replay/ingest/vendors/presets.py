"""The roles in known schemas, whose names would mislead."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.lists import entries, find_separator
from replay.ingest.names import is_value, last_part
from replay.ingest.roles.fields import Field, Fields
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.roles.kept import CONTEXT
from replay.ingest.roles.ranker_lists import RECORD_COLUMNS
from replay.ingest.vendors import by_item
from replay.ingest.vendors.envelopes import envelope_of
from replay.ingest.vendors.experiments import check_one
from replay.ingest.vendors.exports import Export, export_of
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import logger
from replay.serving.record import RECORD_FORMAT
from replay.system.database import literal, name

_ARM, _TRIAL = "arm named", "experiment named"
_UBI_HITS = {"query_response_hit_ids", "query_response_object_ids", "query_response_objects_ids"}
_UBI_OBJECT, _UBI_ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"


class Preset(NamedTuple):
    table: Table
    #: Columns by role, for the roles that the user leaves open. An empty one leaves a role out.
    roles: dict[str, str]
    #: Where the schema is that of an event export.
    export: Export | None = None
    #: Columns of values, beside any that `roles` has.
    values: tuple[str, ...] = ()

    def under(self, mapped: Mapped) -> Mapped:
        roles = dict(self.roles)
        if self.export and roles["impression"] not in self.table.columns:
            roles["impression"] = ""  # No search has an id, and a list's or a session's is none.
        pairs = [*roles.items(), *(("value", column) for column in self.values)]
        return Mapped((*mapped.pairs, *(pair for pair in pairs if not mapped.columns(pair[0]))))

    @property
    def shows(self) -> Field:
        """The actions that show items, if the schema says. `clicks` and `orders` are alike."""
        return self.export.shows if self.export else ()

    @property
    def clicks(self) -> Field:
        return self.export.clicks if self.export else ()

    @property
    def orders(self) -> Field:
        return self.export.orders if self.export else ()


class Asked(NamedTuple):
    """What the user has said that bears on a known schema."""

    mapped: Mapped
    value_actions: Sequence[str]
    experiment: str | None


def _first(table: Table, *columns: str) -> str:
    return next((column for column in columns if column in table.columns), "")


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


def _arm_among(workspace: Workspace, table: Table, arms: Column, chosen: str | None) -> Table:
    """With the columns of the arm and its experiment, from a list with one arm of each."""
    texts = f"{arms.sql}::VARCHAR[]" if arms.is_list else f"[{arms.text}]"
    if chosen is not None:
        is_chosen = f"starts_with(arm, {literal(chosen)})"
        texts = f"list_filter({texts}, lambda arm: {is_chosen})"
    if workspace.aggregate(table, f"max(len({texts})) > 1")[0]:
        names = f"unnest(list_transform({texts}, lambda arm: {by_item.experiment_of('arm')}))"
        check_one(table.label, workspace.distinct(table, names), None)
        raise ReplayError(
            f"{table.label}: an event has two arms of one experiment in column {arms.name!r}. "
            "Mend it, or leave the arms out with --map ranker="
        )
    trial = f"if(len({texts}) > 0, {literal(chosen)}, NULL)"
    return workspace.extended(table, {_ARM: f"({texts})[1]", _TRIAL: trial})


def _export(workspace: Workspace, table: Table, export: Export, asked: Asked) -> Preset:
    own = [column for column in table.columns if snake(column).startswith(export.parameters)]
    table = by_item.by_item(workspace, table, export, tuple(asked.value_actions))
    roles, arms = dict(by_item.COLUMNS), Fields(workspace, table).present(export.arms)
    named = [find_column(table, given) for given in asked.mapped.columns("ranker")]
    if arms and named in ([], [arms[0].name]):
        table = _arm_among(workspace, table, arms[0], asked.experiment)
        # The column that the user named now holds the one arm.
        one = f"SELECT * EXCLUDE ({name(_ARM)}) REPLACE ({name(_ARM)} AS {arms[0].sql})"
        table = workspace.derive(table, f"{one} FROM {table.view}")
        roles |= {"ranker": arms[0].name, "trial": _TRIAL}
    elif (flag := f"properties.$feature/{asked.experiment}") in table.columns:  # PostHog
        table = workspace.extended(table, {_TRIAL: literal(asked.experiment)})
        roles |= {"ranker": flag, "trial": _TRIAL}
    # A shop may log a value of its own on its clicks, such as the time spent.
    values = [c for c in own if is_value(last_part(c)) and snake(c) not in export.total]
    values = [] if export.shows else [c for c in values if c not in table.unguessed]
    return Preset(table, roles, export, tuple(values))


def _algolia_searches(workspace: Workspace, table: Table, hits: str) -> Preset:
    roles = {"impression": "queryID", "query": _first(table, "query"), "item": hits, "position": ""}
    fields = Fields(workspace, table)
    if fields.present(("page", "offset")) and table.columns[hits].id == "list":
        size = f"coalesce({fields.number(('hits_per_page',))}, len({name(hits)}))"
        before = f"coalesce({fields.number(('offset',))}, {fields.number(('page',))} * {size}, 0)"
        positions = f"range({before}::BIGINT + 1, {before}::BIGINT + len({name(hits)}) + 1)"
        added = {"position": positions, "offset": f"nullif({before}::BIGINT, 0)"}
        table = workspace.extended(table, {by_item.COLUMNS[r]: sql for r, sql in added.items()})
        roles |= {role: by_item.COLUMNS[role] for role in added}
    return Preset(table, roles)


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
    own_fields = frozenset(column for column in table.columns if column.endswith(".fields.value"))
    roles = {"impression": "ranking id", "action": "event or type", "item": "items.id"}
    return Preset(
        replace(workspace.extended(table, added), unguessed=own_fields),
        roles | {"clicks.item": "item"},
    )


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
    # A request that was retried is logged twice under one id.
    roles = {"trial": "trial", "lists": _first(table, "lists")}
    roles |= dict.fromkeys(("impression", "event_id"), "impression")
    optional = {role: role for role in ("ranker", "user", "split", "explored", "control")}
    optional["team"] = "teams"
    used = workspace.filled(table, (c for c in optional.values() if c in table.columns))
    roles |= {role: column if column in used else "" for role, column in optional.items()}
    context = frozenset(column for column in table.columns if column.startswith(CONTEXT))
    return Preset(replace(table, unguessed=context), roles)


def preset(workspace: Workspace, table: Table, asked: Asked) -> Preset:
    columns, mapped = set(table.columns), asked.mapped
    if columns >= RECORD_COLUMNS:
        return _records(workspace, table)
    if _UBI_HITS & set(map(snake, columns)) or {"query_id", _UBI_OBJECT} <= columns:
        return _ubi(workspace, table)
    if export := export_of(table) or envelope_of(table, mapped):
        return _export(workspace, table, export, asked)
    if {"event", "id"} <= columns and ("items.id" in columns or {"ranking", "type"} <= columns):
        return _metarank(workspace, table)
    if "queryID" in columns and (hits := _first(table, "hits", "hits.objectID")):  # Algolia
        return _algolia_searches(workspace, table, hits)
    return _carried_list(workspace, table, mapped) or Preset(table, {})
