"""Exports that fix the envelope of an event, and leave its name and properties to each shop."""

import re
from dataclasses import replace

from replay.ingest.formats.columns import flattened
from replay.ingest.names import ITEM_LISTS, NAMES, OF_AN_ORDER, last_part
from replay.ingest.roles.fields import Field
from replay.ingest.roles.finding import Mapped, find_column
from replay.ingest.vendors.exports import Export, has_columns
from replay.ingest.workspace import PLACE, Table, Workspace
from replay.naming import snake
from replay.system.database import literal, name

AMPLITUDE = Export(
    known_by=("event_type", "event_time", "event_properties"),
    parameters="event_properties_",
    action=("event_type",),
    time=("event_time",),
    visitor=("device_id",),
    user=("user_id",),
    event_id=("insert_id", "uuid"),
    exposures=("_exposure", "_experiment_exposure"),
    arm=("event_properties_variant", "event_properties_experiment_variant"),
    experiment=("event_properties_flag_key", "event_properties_experiment_flag_key"),
)
MIXPANEL = Export(
    known_by=("event", "properties_distinct_id", "properties_time"),
    parameters="properties_",
    action=("event",),
    time=("properties_time",),
    visitor=("properties_device_id",),
    user=("properties_user_id", "properties_identified_id"),
    distinct_id=("properties_distinct_id",),
    earlier_id=("properties_anon_id", "properties_anon_distinct_id"),
    event_id=("properties_insert_id",),
    exposures=("_experiment_started",),
    arm=("properties_variant_name",),
    experiment=("properties_experiment_name",),
)
POSTHOG = Export(
    known_by=("event", "distinct_id", "timestamp", "properties"),
    parameters="properties_",
    action=("event",),
    time=("timestamp",),
    visitor=("properties_device_id",),
    user=("properties_user_id",),
    distinct_id=("distinct_id",),
    earlier_id=("properties_anon_distinct_id",),
    event_id=("uuid", "properties_insert_id"),
    exposures=("_feature_flag_called",),
    arm=("properties_feature_flag_response",),
    experiment=("properties_feature_flag",),
)
ENVELOPES = (AMPLITUDE, MIXPANEL, POSTHOG)

_HOLDERS = ("properties", "event_properties")
#: The usual names of a shop's own properties, in the order in which they count.
_ITEM = (*sorted(NAMES["item"][0] - ITEM_LISTS - {"sku"}), "id", "sku")
_REVENUE = ("revenue", "amount", "value")
_TOTAL = ("subtotal", "order_value", "order_total", "total")


def with_properties(workspace: Workspace, table: Table) -> Table:
    """A warehouse, and a CSV file, hold an event's properties as JSON text."""
    for column, kind in table.columns.items():
        if snake(column) in _HOLDERS and kind.id == "varchar":
            text = f"nullif({name(column)}, '')"
            is_object = f"bool_and(json_valid({text}) AND starts_with({text}, '{{'))"
            if workspace.aggregate(table, is_object)[0]:
                (structure,) = workspace.aggregate(table, f"json_group_structure({text}::JSON)")
                structure = re.sub(r'(?<=[:\[])("JSON"|"NULL"|\{\})', '"VARCHAR"', structure)
                parsed = f"from_json({text}, {literal(structure)}) AS {name(column)}"
                sql = f"SELECT * EXCLUDE ({PLACE}) REPLACE ({parsed}), {PLACE} FROM {table.view}"
                return flattened(workspace, workspace.derive(table, sql))
    return table


def _with_usual_names(envelope: Export, table: Table, mapped: Mapped) -> Export:
    """The envelope, with the shop's own properties as its further fields."""
    own = [column for column in table.columns if snake(column).startswith(envelope.parameters)]
    items = [c for given in mapped.columns("item") if (c := find_column(table, given))]
    holders = {c.split(".")[1] for c in own if table.columns[c].id == "list" and "." in c}
    holders = {holder for holder in holders if snake(holder) in ITEM_LISTS | {"line_items"}}
    holders |= {c.split(".")[1] for c in items if c in own and table.columns[c].id == "list"}
    of_items = [column for column in own if {*column.split(".")[1:2]} & holders]
    of_event = [column for column in own if column not in of_items]

    def named(columns: list[str], *names: str) -> Field:
        return tuple(snake(c) for usual in names for c in columns if last_part(c) == usual)

    bare_lists = tuple(snake(column) for column in of_items if column.count(".") == 1)
    single = [column for column in of_event if last_part(column) != "id"]
    both = of_items + of_event
    return replace(
        envelope,
        lists=tuple(of_items),
        item=(*map(snake, items), *named(of_items, *_ITEM), *bare_lists, *named(single, *_ITEM)),
        search=named(of_event, *sorted(NAMES["query"][0]), *sorted(NAMES["query"][1])),
        list_id=named(of_event, "list_id", "item_list_id"),
        list_name=named(of_event, "list_name", "item_list_name"),
        position=named(both, *sorted(NAMES["position"][0])),
        offset=named(of_event, "offset"),
        item_variant=named(of_items, "variant", "item_variant"),
        order=named(of_event, *sorted(OF_AN_ORDER["order"][0])),
        currency=named(of_event, "currency"),
        revenue=named(of_items, *_REVENUE),
        price=named(both, "price", "unit_price"),
        quantity=named(both, "quantity"),
        total=named(of_event, *_REVENUE, *_TOTAL),
        discount=named(of_event, "discount"),
    )


def envelope_of(table: Table, mapped: Mapped) -> Export | None:
    holders = {column.partition(".")[0]: kind for column, kind in table.columns.items()}
    named = replace(table, columns=holders | table.columns)
    for envelope in ENVELOPES:
        if has_columns(named, envelope.known_by):
            return _with_usual_names(envelope, table, mapped)
    return None
