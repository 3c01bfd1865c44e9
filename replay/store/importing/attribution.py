"""Which list a click belongs to, where it does not say, and which click an order belongs to."""

import re
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.store.importing.parsing import ALWAYS, NEVER

_SECONDS = {"s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
#: An event may be logged this many seconds before the one that led to it, since clocks differ.
SKEW = 60
_PERSON = ('"user"', "visitor")


def seconds(flag: str, given: str) -> float:
    found = re.fullmatch(
        r"(\d{1,6}(?:\.\d+)?) ?(s|m|h|d|w)(?:ec|econd|in|inute|our|ay|eek)?s?", str(given)
    )
    if not found or found[0].endswith("ms"):
        raise ReplayError(f"{flag} takes a length of time such as 30m, 24h or 7d, not {given!r}.")
    return float(found[1]) * _SECONDS[found[2]]


@dataclass(frozen=True)
class Windows:
    #: How long after a list a click can come, if it goes by its user; and an order after its click.
    click: str = "24h"
    order: str = "7d"

    def __post_init__(self) -> None:
        seconds("--click-window", self.click)
        seconds("--order-window", self.order)


def _is_within(later: str, earlier: str, window: str) -> str:
    return f"coalesce(epoch({later} - {earlier}) <= {seconds('', window)}, true)"


def _from_when(time: str, *keys: str) -> str:
    """SQL for the time from which a row can be the cause of another. A first one allows for
    skew."""
    is_first = f"{time} = min({time}) OVER (PARTITION BY {', '.join(keys)})"
    return f"coalesce(if({is_first}, {time} - INTERVAL {SKEW} SECOND, {time}), {NEVER})"


def clicks_by_person(shown: str, clicks: str, key: str, window: str) -> str:
    """`clicks`, in which one without an impression has that of its person's latest list with its
    item. If the click names a list, only that list counts."""
    lists = f"""SELECT "user", visitor, {key}, time, impression,
        unnest(list_distinct(['', list])) AS list FROM ({shown})"""
    joins, found = [], []
    for n, person in enumerate(_PERSON):
        since = _from_when("time", person, key, "list")
        latest = f"""SELECT {person}, {key}, list, time, min(impression) AS impression,
                {since} AS since
            FROM ({lists}) WHERE {person} NOT NULL GROUP BY 1, 2, 3, 4"""
        joins.append(
            f"""ASOF LEFT JOIN ({latest}) AS s{n} ON c.{person} = s{n}.{person}
            AND c.{key} = s{n}.{key} AND c.__list = s{n}.list AND c.__time >= s{n}.since"""
        )
        found.append(
            f"if({_is_within('c.click_time', f's{n}.time', window)}, s{n}.impression, NULL)"
        )
    # Where no list has a name, a click's own cannot be held against it.
    named = f"if(EXISTS (FROM ({shown}) WHERE list NOT NULL), list, NULL)"
    loose = f"""SELECT *, coalesce({named}, '') AS __list, coalesce(click_time, {ALWAYS}) AS __time
        FROM ({clicks}) WHERE impression = ''"""
    return f"""FROM ({clicks}) WHERE impression <> '' UNION ALL BY NAME
        SELECT c.* EXCLUDE (__list, __time) REPLACE (coalesce({", ".join(found)}, '') AS impression)
        FROM ({loose}) AS c {" ".join(joins)}"""


def orders_with_clicks(orders: str, clicks: str, key: str, window: str) -> str:
    """`orders`, each with its `click`: the latest on its item in the impression that it names or,
    failing that, by its person. `in_time` says whether that click lies within the window."""
    joins, links = [], ("impression", *_PERSON)
    for n, link in enumerate(links):
        latest = f"""SELECT {link}, {key}, {_from_when("click_time", link, key)} AS since,
                min({{'impression': impression, 'time': click_time}}) AS click
            FROM ({clicks}) WHERE {link} <> '' GROUP BY {link}, {key}, click_time"""
        joins.append(
            f"""ASOF LEFT JOIN ({latest}) AS c{n}
            ON o.{link} = c{n}.{link} AND o.{key} = c{n}.{key} AND o.__time >= c{n}.since"""
        )
    in_time = _is_within("click_time", "click.time", window)
    click = f"coalesce({', '.join(f'c{n}.click' for n in range(len(links)))})"
    return f"""SELECT *, click NOT NULL AND {in_time} AS in_time
        FROM (SELECT o.* EXCLUDE (__time), {click} AS click
            FROM (SELECT *, coalesce(click_time, {ALWAYS}) AS __time FROM ({orders})) AS o
            {" ".join(joins)})"""
