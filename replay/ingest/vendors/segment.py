"""Segment.

https://www.twilio.com/docs/segment/connections/spec/ecommerce/v2
https://www.twilio.com/docs/segment/connections/spec/ab-testing
"""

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
