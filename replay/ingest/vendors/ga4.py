"""Google Analytics 4, as it exports to BigQuery.

https://support.google.com/analytics/answer/7029846
https://developers.google.com/analytics/devguides/collection/ga4/reference/events
"""

from replay.ingest.roles.finding import Mapped, find_role
from replay.ingest.vendors.base import Event, Preset, Vendor, first_of
from replay.ingest.workspace import Table

EXPORT = Vendor(
    known_by=("event_name", "user_pseudo_id", "event_timestamp"),
    name=("event_name",),
    events={
        Event.IMPRESSION: ("view_item_list",),
        Event.CLICK: ("select_item",),
        Event.ORDER: ("purchase",),
        Event.REFUND: ("refund",),
        Event.SEARCH: ("view_search_results", "search"),
        Event.EXPOSURE: ("experience_impression",),
    },
    visitor=("user_pseudo_id",),
    user=("user_id",),
    time=("event_timestamp",),
    in_batch=("batch_event_index",),
    arm=("event_params_exp_variant_string",),
    parameters="event_params_",
    key_values="event_params",
    lists=("items.",),
    item=("items_item_id", "items_item_name"),
    item_variant=("items_item_variant",),
    position=("items_item_list_index",),
    search=("event_params_search_term",),
    list_id=("items_item_list_id", "event_params_item_list_id"),
    list_name=("items_item_list_name", "event_params_item_list_name"),
    order=("ecommerce_transaction_id", "event_params_transaction_id"),
    currency=("event_params_currency",),
    revenue=("items_item_revenue", "items_item_refund"),
    price=("items_price",),
    quantity=("items_quantity",),
    total=(
        "ecommerce_purchase_revenue",
        "ecommerce_refund_value",
        "event_params_value",
        "event_value",
    ),
)


def _unnested(table: Table, mapped: Mapped) -> Preset:
    own = {
        "time": first_of(table, "event_timestamp"),
        "position": first_of(table, "item_list_index"),
        "query": first_of(table, "search_term", "item_list_id", "item_list_name"),
    }
    return Preset(table, {r: c for r, c in own.items() if c and not find_role(table, r, mapped)})


#: After `UNNEST(items)`, with a row for each item, the export is a plain table of events.
UNNESTED = Vendor(
    known_by=EXPORT.known_by, name=EXPORT.name, events=EXPORT.events, preset=_unnested
)
