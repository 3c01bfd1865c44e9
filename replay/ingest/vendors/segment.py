"""Segment.

https://www.twilio.com/docs/segment/connections/spec/ecommerce/v2
https://www.twilio.com/docs/segment/connections/spec/ab-testing
https://www.twilio.com/docs/segment/connections/storage/warehouses/schema
"""

import re
from dataclasses import replace
from typing import Any

from replay.ingest.vendors.base import Event, Vendor

EXPORT = Vendor(
    known_by=("type", "event|previous_id", "anonymous_id|message_id|properties_order_id"),
    name=("event", "type"),
    events={
        Event.IMPRESSION: ("product_list_viewed", "product_list_filtered"),
        Event.CLICK: ("product_clicked",),
        Event.ORDER: ("order_completed",),
        Event.REFUND: ("order_refunded",),
        Event.CANCELLATION: ("order_cancelled",),
        Event.SEARCH: ("products_searched",),
        Event.EXPOSURE: ("experiment_viewed",),
        Event.MERGE: ("alias", "identify"),
    },
    reserves_revenue=("properties_revenue",),
    visitor=("anonymous_id",),
    user=("user_id",),
    earlier_id=("previous_id",),
    time=("timestamp", "original_timestamp", "sent_at"),
    event_id=("message_id",),
    arm=("properties_variation_name", "properties_variation_id"),
    experiment=("properties_experiment_id", "properties_experiment_name"),
    experiment_name=("properties_experiment_name",),
    parameters="properties_",
    lists=("properties.products.",),
    item=(
        "properties_products_product_id",
        "properties_product_id",
        "properties_products_sku",
        "properties_sku",
    ),
    sku=("properties_products_sku", "properties_sku"),
    category=("properties_category",),
    item_variant=("properties_products_variant", "properties_variant"),
    position=("properties_products_position", "properties_position"),
    search=("properties_query",),
    list_id=("properties_list_id",),
    order=("properties_order_id",),
    currency=("properties_currency",),
    price=("properties_products_price",),
    quantity=("properties_products_quantity",),
    total=("properties_revenue", "properties_subtotal", "properties_total"),
    discount=("properties_discount",),
)
_FLAT: dict[str, Any] = {
    name: tuple(re.sub("^properties[_.]", "", field) for field in fields)
    for name, fields in vars(EXPORT).items()
    if isinstance(fields, tuple)
}
#: A warehouse has a table for each kind of event, and a column for each property.
WAREHOUSE = replace(
    replace(EXPORT, **_FLAT),
    known_by=("event", "event_text", "timestamp"),
    is_split_by_kind=True,
    event_id=("id",),
    parameters="",
)
