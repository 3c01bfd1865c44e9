"""Algolia's Insights events, and the responses to its searches.

https://www.algolia.com/doc/rest-api/insights/push-events
"""

from replay.ingest.roles.fields import Fields
from replay.ingest.roles.finding import Mapped
from replay.ingest.vendors.base import Event, Preset, Vendor, first_of
from replay.ingest.workspace import Table
from replay.system.database import name

EVENTS = Vendor(
    known_by=("event_type", "user_token", "object_ids"),
    name=("event_subtype", "event_type"),
    events={Event.IMPRESSION: ("view",), Event.CLICK: ("click",), Event.ORDER: ("purchase",)},
    visitor=("user_token",),
    user=("authenticated_user_token",),
    time=("timestamp",),
    lists=("objectIDs", "objectData.", "positions"),
    item=("object_ids",),
    position=("positions",),
    impression=("object_data_query_id", "query_id"),
    currency=("currency",),
    price=("object_data_price",),
    quantity=("object_data_quantity",),
    total=("value",),
)


def _searches(table: Table, mapped: Mapped) -> Preset:
    hits, fields = first_of(table, "hits", "hits.objectID"), Fields(table)
    roles = {
        "impression": "queryID",
        "query": first_of(table, "query"),
        "item": hits,
        "position": "",
    }
    if not hits or "queryID" not in table.columns:
        return Preset(table, {})
    if fields.present(("page", "offset")) and table.columns[hits].id == "list":
        size = f"coalesce({fields.number(('hits_per_page',))}, len({name(hits)}))"
        before = f"coalesce({fields.number(('offset',))}, {fields.number(('page',))} * {size}, 0)"
        positions = f"range({before}::BIGINT + 1, {before}::BIGINT + len({name(hits)}) + 1)"
        added = {"hit position": positions, "results before": f"nullif({before}::BIGINT, 0)"}
        table = table.extended(added)
        roles |= {"position": "hit position", "offset": "results before"}
    return Preset(table, roles)


SEARCHES = Vendor(known_by=("query_id", "hits"), preset=_searches)
