"""The warning that a replay's input rankings were not shown in a random order."""

from collections.abc import Sequence

from replay.notices import listed
from replay.store.order import FALSE_ALARM, Order, When, judge_order
from replay.study.selection.queries import Query


def check_order(query: Query, when: When, queries: int) -> Order:
    """Judge the input rankings of `query`, which is one of `queries` that are being judged."""
    return judge_order(when, query.names, FALSE_ALARM / queries)._replace(query=query.id)


def order_warning(orders: Sequence[Order]) -> list[str]:
    flagged = [order for order in orders if order.in_runs]
    if not flagged:
        return []
    first, others = flagged[0], [order.query for order in flagged[1:]]
    return [
        f"The rankings were not randomised: in {len(flagged)} of {len(orders)} queries they "
        f"were shown in runs. In {first.query!r}, {first.trouble}."
        + (f" The others are {listed(others, 5)}." if others else "")
        + " A difference between rankings may be a difference between days."
    ]
