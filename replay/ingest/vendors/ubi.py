"""OpenSearch's User Behavior Insights, in which `query_id` names one search and not its text.

https://docs.opensearch.org/latest/search-plugins/ubi/schemas/
"""

from replay.ingest.roles.finding import Mapped, find_column
from replay.ingest.vendors.base import Event, Preset, Vendor, first_of
from replay.ingest.workspace import Table
from replay.system.database import name

_OBJECT, _ORDINAL = "event_attributes.object.object_id", "event_attributes.position.ordinal"


def _preset(table: Table, mapped: Mapped) -> Preset:
    roles = {"impression": "query_id", "query": find_column(table, "user_query") or ""}
    if _OBJECT not in table.columns:
        return Preset(table, roles | {"position": ""})
    position = first_of(table, _ORDINAL, f"{_ORDINAL}.index")
    if config := find_column(table, "search_config"):
        mixed = f"count(DISTINCT (query_id, {name(config)})) > count(DISTINCT query_id)"
        named = table.where(f"{name(config)} NOT NULL")
        roles["team" if named.aggregate(mixed) else "ranker"] = config
    return Preset(table, roles | {"item": _OBJECT, "position": position})


QUERIES = Vendor(
    known_by=("query_response_hit_ids|query_response_object_ids|query_response_objects_ids",),
    preset=_preset,
)
EVENTS = Vendor(
    known_by=("query_id", "event_attributes_object_object_id"),
    name=("action_name",),
    events={
        Event.IMPRESSION: ("impression",),
        Event.CLICK: ("click", "click_through"),
        Event.ORDER: ("purchase",),
        Event.SEARCH: ("search", "on_search"),
    },
    preset=_preset,
)
