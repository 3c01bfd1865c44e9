"""Event exports whose events hold a list of items: where each keeps its fields.

`by_item` gives them all one form, with a row for each item of each event.
"""

from dataclasses import dataclass

from replay.ingest.names import NAMES
from replay.ingest.roles.fields import Field
from replay.ingest.workspace import Table
from replay.naming import snake


@dataclass(frozen=True)
class Export:
    #: Columns by which it is known. Where one is written as a|b, either will do.
    known_by: Field
    action: Field
    time: Field
    visitor: Field
    #: The starts of the names of the columns that have an entry for each item.
    lists: Field = ()
    item: Field = ()
    user: Field = ("user_id",)
    #: The start of the names of an event's own parameters, among which a search's id may be.
    parameters: str = ""
    #: An id that an event keeps when it is sent again.
    event_id: Field = ()
    #: An event's place among those that share its time.
    in_batch: Field = ()
    impression: Field = ()
    search: Field = ()
    list_id: Field = ()
    list_name: Field = ()
    position: Field = ()
    #: How many results stood on the pages before.
    offset: Field = ()
    item_variant: Field = ()
    #: A list of the event's arms, one for each experiment.
    arms: Field = ()
    #: On the events that are `exposures`: the arm, and its experiment. Without a field for the
    #: experiment, the arm's name begins with it.
    arm: Field = ()
    experiment: Field = ()
    #: Where one field names guests and users alike: that field, and the guest's id at a sign-in.
    distinct_id: Field = ()
    earlier_id: Field = ()
    order: Field = ()
    currency: Field = ()
    #: An order's line is worth its `revenue`, else `price` times `quantity`, else a share of the
    #: `total`, and no more than its share of that. With "_in_usd" after its name,
    #: each of these is in one currency for all orders.
    revenue: Field = ()
    price: Field = ()
    quantity: Field = ()
    total: Field = ()
    discount: Field = ()
    #: Its actions, in snake case. Where it has none of its own, they go by their usual names.
    shows: Field = ()
    clicks: Field = ()
    orders: Field = ()
    exposures: Field = ()
    #: The events that name a search, whose results follow in an event of their own.
    searches: Field = ()


GA4 = Export(
    known_by=("event_name", "user_pseudo_id", "event_timestamp"),
    lists=("items.",),
    action=("event_name",),
    item=("items_item_id", "items_item_name"),
    time=("event_timestamp",),
    visitor=("user_pseudo_id",),
    parameters="event_params_",
    in_batch=("batch_event_index",),
    search=("event_params_search_term",),
    list_id=("items_item_list_id", "event_params_item_list_id"),
    list_name=("items_item_list_name", "event_params_item_list_name"),
    position=("items_item_list_index",),
    item_variant=("items_item_variant",),
    arm=("event_params_exp_variant_string",),
    order=("ecommerce_transaction_id", "event_params_transaction_id"),
    currency=("event_params_currency",),
    revenue=("items_item_revenue", "items_item_refund"),
    price=("items_price",),
    quantity=("items_quantity",),
    total=(
        *("ecommerce_purchase_revenue", "ecommerce_refund_value"),
        *("event_params_value", "event_value"),
    ),
    shows=("view_item_list",),
    clicks=("select_item",),
    orders=("purchase",),
    exposures=("experience_impression",),
    searches=("view_search_results", "search"),
)
SEGMENT = Export(
    known_by=("type", "event", "anonymous_id|message_id|properties_order_id"),
    lists=("properties.products.",),
    action=("event", "type"),
    item=(
        *("properties_products_product_id", "properties_product_id"),
        *("properties_products_sku", "properties_sku"),
    ),
    time=("timestamp", "original_timestamp", "sent_at"),
    visitor=("anonymous_id",),
    parameters="properties_",
    event_id=("message_id",),
    search=("properties_query",),
    list_id=("properties_list_id",),
    position=("properties_products_position", "properties_position"),
    item_variant=("properties_products_variant", "properties_variant"),
    order=("properties_order_id",),
    currency=("properties_currency",),
    price=("properties_products_price",),
    quantity=("properties_products_quantity",),
    total=("properties_revenue", "properties_subtotal", "properties_total"),
    discount=("properties_discount",),
    shows=("product_list_viewed", "product_list_filtered"),
    clicks=("product_clicked",),
    orders=("order_completed",),
    searches=("products_searched",),
)
ALGOLIA = Export(
    known_by=("event_type", "user_token", "object_ids"),
    lists=("objectIDs", "objectData.", "positions"),
    action=("event_subtype", "event_type"),
    item=("object_ids",),
    time=("timestamp",),
    visitor=("user_token",),
    user=("authenticated_user_token",),
    impression=("object_data_query_id", "query_id"),
    position=("positions",),
    currency=("currency",),
    price=("object_data_price",),
    quantity=("object_data_quantity",),
    total=("value",),
    shows=("view",),
    clicks=("click",),
    orders=("purchase",),
)
GOOGLE_RETAIL = Export(
    known_by=("event_type", "visitor_id", "product_details_product_id"),
    lists=("productDetails.", "product_details."),
    action=("event_type",),
    item=("product_details_product_id",),
    time=("event_time",),
    visitor=("visitor_id",),
    user=("user_info_user_id",),
    impression=("attribution_token",),
    search=("search_query", "page_categories"),
    offset=("offset",),
    arms=("experiment_ids",),
    order=("purchase_transaction_id",),
    currency=("purchase_transaction_currency_code",),
    price=("product_details_product_price_info_price",),
    quantity=("product_details_quantity",),
    total=("purchase_transaction_revenue",),
    shows=("search", "category_page_view"),
    clicks=("detail_page_view",),
    orders=("purchase_complete",),
)
EXPORTS = (GA4, SEGMENT, ALGOLIA, GOOGLE_RETAIL)


def has_columns(table: Table, known_by: Field) -> bool:
    columns = {snake(column) for column in table.columns}
    return all(columns & {*either.split("|")} for either in known_by)


def export_of(table: Table) -> Export | None:
    """A day without any list has no items, so GA4 and Segment are known without them."""
    columns = {snake(column) for column in table.columns}
    for export in EXPORTS:
        is_flat = not columns & {*export.item} and columns & NAMES["item"][0] - {"items"}
        if has_columns(table, export.known_by) and not is_flat:
            return export
    return None
