"""One synthetic shop's activity, as each vendor writes it."""

import datetime
import json
from typing import NamedTuple

START = datetime.datetime(2024, 6, 1, tzinfo=datetime.UTC)


class Event(NamedTuple):
    kind: str  # "list", "click", "order", "refund", "exposure" or "login"
    second: float
    visitor: str | None
    items: str | list[str]
    #: The list's name, the order's id, or the experiment's name.
    name: str | None = "tents"
    price: float | None = 10
    user: str | None = None
    currency: str = "EUR"
    search: str | None = None
    arm: str | None = None
    #: The vendor's id against repeats.
    id: str | None = None

    @property
    def time(self):
        return START + datetime.timedelta(seconds=self.second)


def ga4(event, **more):
    names = {"list": "view_item_list", "click": "select_item", "order": "purchase"}
    parameters = dict(more)
    items = [{"item_id": item, "price": event.price} for item in event.items]
    if event.kind == "exposure":
        names["exposure"], parameters = "experience_impression", {"exp_variant_string": event.arm}
    if event.kind in ("order", "refund"):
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
    names |= {"refund": "Order Refunded", "exposure": "Experiment Viewed", "login": None}
    products = [{"product_id": item, "price": event.price, "quantity": 1} for item in event.items]
    order = {"order_id": event.name, "currency": event.currency, "products": products}
    properties = {
        "list": {"list_id": event.name, "products": products},
        "click": products and products[0],
        "exposure": {"experiment_name": event.name, "variation_name": event.arm},
        "login": None,
    }.get(event.kind, order)
    who = {"anonymousId": event.visitor, "userId": event.user, "timestamp": event.time.isoformat()}
    kind = {"type": "track" if properties else "identify", "messageId": event.id}
    return [kind | who | {"event": names[event.kind], "properties": properties}]


def _own_event(event):
    """The name and the properties that a shop might choose."""
    products = [{"product_id": item, "price": event.price} for item in event.items]
    order = {"order_id": event.name, "products": products, "$session_id": -1}
    return {
        "list": ("Search Impression", {"query": event.name, "items": [*event.items]}),
        "click": ("Result Clicked", {"item_id": "".join(event.items)}),
        "order": ("Purchase", order),
        "refund": ("Refund", order),
    }.get(event.kind, ("Signed In", {}))


def amplitude(event):
    name, properties = _own_event(event)
    if event.kind == "exposure":
        name = "[Experiment] Exposure"
        properties = {"[Experiment] Flag Key": event.name, "[Experiment] Variant": event.arm}
    envelope = {"$insert_id": event.id, "device_id": event.visitor, "user_id": event.user}
    envelope |= {"event_time": f"{event.time:%F %T.%f}", "session_id": -1}
    envelope |= {"user_properties": {"variant": "gold"}}
    return [envelope | {"event_type": name, "event_properties": properties}]


def mixpanel(event):
    name, properties = _own_event(event)
    if event.kind == "exposure":
        name = "$experiment_started"
        properties = {"Experiment name": event.name, "Variant name": event.arm}
    properties |= {"time": int(event.time.timestamp()), "$insert_id": event.id}
    properties |= {"distinct_id": event.user or f"$device:{event.visitor}"}
    properties |= {"$device_id": event.visitor, "$user_id": event.user}
    return [{"event": name, "properties": properties}]


def posthog(event):
    name, properties = _own_event(event)
    if event.kind == "exposure":
        name = "$feature_flag_called"
        properties = {"$feature_flag": event.name, "$feature_flag_response": event.arm}
    if event.kind == "login":
        name, properties = "$identify", {"$anon_distinct_id": event.visitor}
    envelope = {"uuid": event.id, "distinct_id": event.user or event.visitor}
    envelope["timestamp"] = event.time.isoformat()
    return [envelope | {"event": name, "properties": properties | {"$device_id": event.visitor}}]


def plain(event):
    """One table of events. Every list has the same `session_id`."""
    names = {"list": "impression", "order": "purchase", "exposure": "experiment_viewed"}
    row = {"event_type": names.get(event.kind, event.kind), "timestamp": event.time.isoformat()}
    row |= {"user_id": event.user, "device_id": event.visitor}
    if event.kind == "exposure":
        return [row | {"experiment_id": event.name, "variation": event.arm}]
    own = {"order_id": event.name, "price": event.price}
    if event.kind in ("list", "click"):
        own = {"session_id": 1, "query": event.name}
    items = enumerate(event.items, 1)
    return [row | own | {"item_id": item, "position": n} for n, item in items] or [row]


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
