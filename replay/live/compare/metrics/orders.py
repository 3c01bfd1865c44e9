"""The metrics of a user's orders, whether a click led to them or not."""

from replay.live.compare.metrics.base import UserMetric
from replay.store.manifest import REVENUE, Store
from replay.store.orders import IS_ORDERED, REFUND
from replay.system.database import exact_sum
from replay.system.database import name as quoted


def order_value(store: Store) -> str:
    """The metric that says what an order is worth."""
    metrics = store.measured["orders"]
    return REVENUE if REVENUE in metrics else metrics[0]


class TotalRevenue(UserMetric):
    name = "total_revenue"

    def of_orders(self, store: Store) -> str:
        return exact_sum(f"if({IS_ORDERED}, {quoted(order_value(store))}, 0)")


class NetRevenue(UserMetric):
    name = "net_revenue"

    def of_orders(self, store: Store) -> str:
        return exact_sum(
            f"if({IS_ORDERED} OR reason = '{REFUND}', {quoted(order_value(store))}, 0)"
        )


class OrderCount(UserMetric):
    """Lines without an order's id are one order if they share their time."""

    name = "orders"

    def of_orders(self, store: Store) -> str:
        return f"count(DISTINCT coalesce(order_id, time::VARCHAR, '')) FILTER ({IS_ORDERED})"


class Buyers(UserMetric):
    name = "buyers"

    def of_orders(self, store: Store) -> str:
        return f"bool_or({IS_ORDERED})::INT"
