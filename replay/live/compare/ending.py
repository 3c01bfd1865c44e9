"""A test's planned end, after which nothing counts any more."""

import datetime
from typing import NamedTuple

from replay.ingest.events.attribution import ORDER_WINDOW, seconds
from replay.live.compare.question import Question
from replay.store.manifest import Store
from replay.system.database import Database


class Ending(NamedTuple):
    #: The first moment at which nothing counts any more, not even an order.
    closes: datetime.datetime
    #: Whether the log reaches that moment.
    has_passed: bool


def order_window(store: Store) -> datetime.timedelta:
    return datetime.timedelta(seconds=seconds("", store.rules.get("order", ORDER_WINDOW)))


def latest_time(db: Database, store: Store) -> datetime.datetime:
    """Of any impression or order."""
    of_orders = "(SELECT max(time) FROM orders)" if store.orders else "NULL"
    return db.value(f"SELECT greatest(max(time), {of_orders}) FROM pages")


def ending_of(db: Database, store: Store, question: Question) -> Ending | None:
    if (end := question.planned_end) is None:
        return None
    closes = end + order_window(store) if store.orders else end
    is_cut_short = question.stop != end
    return Ending(closes, latest_time(db, store) >= closes and not is_cut_short)
