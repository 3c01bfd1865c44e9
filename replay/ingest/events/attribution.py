"""Which list a click belongs to, where it does not say, and which click an order belongs to."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from replay.errors import ReplayError
from replay.ingest.events.people import are_two_persons
from replay.ingest.roles.parsing import ALWAYS, NEVER
from replay.system.database import Relation, name

_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
#: An event may be logged this many seconds before the one that led to it, since clocks differ.
SKEW = 60
#: How long after a list a click can come, if it goes by its user; and an order after its click.
CLICK_WINDOW, ORDER_WINDOW = "24h", "7d"


def seconds(flag: str, given: str) -> float:
    found = re.fullmatch(
        r"(\d{1,6}(?:\.\d+)?) ?(s|m|h|d|w)(?:ec|econd|in|inute|our|ay|eek)?s?", str(given)
    )
    if not found or found[0].endswith("ms"):
        raise ReplayError(f"{flag} takes a length of time such as 30m, 24h or 7d, not {given!r}.")
    return float(found[1]) * _SECONDS[found[2]]


def is_within(later: str, earlier: str, window: str) -> str:
    return f"coalesce(epoch({later} - {earlier}) <= {seconds('', window)}, true)"


class Link(NamedTuple):
    """One way from an event to what caused it."""

    #: The columns in which the two agree.
    columns: tuple[str, ...]
    #: How long after the cause the event can come.
    window: str | None = None
    #: Whether the first cause also takes events from long before it, whose clocks were behind.
    is_timeless: bool = False


def with_cause(events: Relation, causes: Relation, links: Sequence[Link]) -> Relation:
    """`events`, each with its `cause`: the latest before it, by the first link that gives one.

    A cause is never another person's. `causes` has the columns id, position, time, user and
    visitor, which `cause` has as its fields. An event's time is its `click_time`.
    """
    fields = "{'id': id, 'position': position, 'time': time, 'user': \"user\", 'visitor': visitor}"
    joins, found = [], []
    for n, link in enumerate(links):
        keys = ", ".join(map(name, link.columns))
        earliest = "NULL" if link.is_timeless else f"time - INTERVAL {SKEW} SECOND"
        gap = f"epoch(time - lag(time) OVER (PARTITION BY {keys} ORDER BY time))"
        is_first = f"{gap} IS NULL"
        if link.window:  # A cause from before the window does not count.
            is_first += f" OR {gap} > {seconds('', link.window) + SKEW}"
        latest = f"""SELECT {keys}, min({fields}) AS cause,
                coalesce(if({is_first}, {earliest}, time), {NEVER}) AS since
            FROM {causes} WHERE {name(link.columns[0])} <> '' GROUP BY {keys}, time"""
        same = " AND ".join(f"e.{name(key)} = c{n}.{name(key)}" for key in link.columns)
        joins.append(f"ASOF LEFT JOIN ({latest}) AS c{n} ON {same} AND e.__time >= c{n}.since")
        test = f"NOT {are_two_persons('e', f'c{n}.cause')}"
        if link.window:
            test += f" AND {is_within('e.click_time', f'c{n}.cause.time', link.window)}"
        found.append(f"if({test}, c{n}.cause, NULL)")
    return f"""(SELECT e.* EXCLUDE (__time), coalesce({", ".join(found)}) AS cause
        FROM (SELECT *, coalesce(click_time, {ALWAYS}) AS __time FROM {events}) AS e
        {" ".join(joins)})"""
