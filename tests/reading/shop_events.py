"""One synthetic shop's activity, as GA4, Segment and UBI write it."""

import datetime
import json
from typing import NamedTuple

START = datetime.datetime(2024, 6, 1, tzinfo=datetime.UTC)


class Event(NamedTuple):
    kind: str  # "list", "click" or "order"
    second: float
    visitor: str | None
    items: str | list[str]
    #: The list's name, or the order's id.
    name: str | None = "tents"
    price: float | None = 10
    user: str | None = None
    currency: str = "EUR"
    search: str | None = None

    @property
    def time(self):
        return START + datetime.timedelta(seconds=self.second)


def ga4(event, **more):
    names = {"list": "view_item_list", "click": "select_item", "order": "purchase"}
    parameters = dict(more)
    items = [{"item_id": item, "price": event.price} for item in event.items]
    if event.kind == "order":
        parameters |= {"transaction_id": event.name or "(not set)", "currency": event.currency}
    else:
        for index, item in enumerate(items, 1):
            item |= {"item_list_id": event.name or "(not set)", "item_list_index": str(index)}
    return [
        {
            "event_name": names.get(event.kind, event.kind),
            "event_timestamp": int(event.time.timestamp() * 1e6),
            "user_pseudo_id": event.visitor,
            "user_id": event.user,
            "event_params": [
                {"key": k, "value": {"string_value": v}} for k, v in parameters.items()
            ],
            "items": items,
        }
    ]


def segment(event):
    names = {"list": "Product List Viewed", "click": "Product Clicked", "order": "Order Completed"}
    products = [{"product_id": item, "price": event.price, "quantity": 1} for item in event.items]
    properties = {
        "list": {"list_id": event.name, "products": products},
        "click": products[0],
        "order": {"order_id": event.name, "currency": event.currency, "products": products},
    }
    who = {"anonymousId": event.visitor, "userId": event.user, "timestamp": event.time.isoformat()}
    return [
        {"type": "track", "event": names[event.kind], "properties": properties[event.kind]} | who
    ]


def ubi(event):
    names = {"list": "impression", "click": "click", "order": "purchase"}
    rows = []
    for position, item in enumerate(event.items, 1):
        attributes = {"object": {"object_id": item}, "position": {"ordinal": position}}
        if event.kind == "order":
            attributes |= {"revenue": event.price, "order_id": event.name}
        rows.append(
            {"action_name": names[event.kind], "query_id": event.search, "client_id": event.visitor}
            | {
                "user_id": event.user,
                "timestamp": event.time.isoformat(),
                "event_attributes": attributes,
            }
        )
    return rows


def lines(events, form=ga4):
    return as_lines(row for event in events for row in form(event))


def as_lines(rows):
    return "\n".join(map(json.dumps, rows))
