"""Synthetic visitors for `service.py`: `python -m examples.visitors PORT`.

They look at position k with chance 1 / k. Item 4, which only the new ranker has, is read longest,
and bought most often. Some orders have nothing to do with a search. They come over the two
weeks of `plan.toml`, and for eight days after those.
"""

import datetime
import json
import random
import sys
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlencode

START = datetime.datetime(2026, 2, 2, tzinfo=datetime.UTC).timestamp()
DAYS = 22


def call(port: int, method: str, path: str, **parameters: Any) -> Any:
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, f"{path}?{urlencode(parameters)}")
        return json.load(connection.getresponse())
    finally:
        connection.close()


def visit(port: int, searches: int = 4_000, day: int | None = None) -> None:
    """A trial's draws follow from the requests' ids. With a `day`, those ids are fixed too, so
    that the same day always gives the same log."""
    rng = random.Random(day or 0)
    for number in range(searches):
        at = START + number / searches * DAYS * 86_400
        user = f"u{rng.randrange(searches // 2)}"
        request = {"user": user, "at": at}
        request["query"] = rng.choice(["tents", "boots"])
        request["device"] = rng.choice(["phone", "desktop"])
        if day is not None:
            request["impression"] = f"{day}-{number}"
        page = call(port, "GET", "/search", **request)
        for position, item in enumerate(page["items"], 1):
            if rng.random() < 0.5 / position:
                dwell = round(rng.expovariate(1 / (90 if item.endswith("4") else 30)), 1)
                call(
                    port,
                    "POST",
                    "/click",
                    impression=page["impression"],
                    item=item,
                    dwell=dwell,
                    at=at,
                )
                if rng.random() < (0.5 if item.endswith("4") else 0.15):
                    call(port, "POST", "/order", user=user, item=item, price=30, at=at + 60)
        if rng.random() < 0.05:
            call(port, "POST", "/order", user=user, item="gift card", price=20, at=at)


if __name__ == "__main__":
    visit(int(sys.argv[1]))
