"""Google's user events for retail search.

https://cloud.google.com/retail/docs/user-events
"""

from replay.ingest.vendors.base import Event, Vendor

EXPORT = Vendor(
    known_by=("event_type", "visitor_id", "product_details_product_id"),
    name=("event_type",),
    events={
        Event.IMPRESSION: ("search", "category_page_view"),
        Event.CLICK: ("detail_page_view",),
        Event.ORDER: ("purchase_complete",),
    },
    may_lack_items=("category_page_view",),
    visitor=("visitor_id",),
    user=("user_info_user_id",),
    time=("event_time",),
    arms=("experiment_ids",),
    usual_arms=("control", "google"),
    lists=("productDetails.", "product_details."),
    item=("product_details_product_id",),
    offset=("offset",),
    impression=("attribution_token",),
    search=("search_query", "page_categories"),
    order=("purchase_transaction_id",),
    currency=("purchase_transaction_currency_code",),
    price=("product_details_product_price_info_price",),
    quantity=("product_details_quantity",),
    total=("purchase_transaction_revenue",),
)
