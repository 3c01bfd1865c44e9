"""Synthetic visitors for `service.py`: `python -m examples.visitors PORT`.

They look at position k with chance 1 / k. Item 4, which only the new ranker has, is read longest,
and bought most often. Some orders have nothing to do with a search.
"""

import json
import random
import sys
from http.client import HTTPConnection
from typing import Any
from urllib.parse import urlencode


def call(port: int, method: str, path: str, **parameters: Any) -> Any:
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request(method, f"{path}?{urlencode(parameters)}")
        return json.load(connection.getresponse())
    finally:
        connection.close()


def visit(port: int, searches: int = 1_500, day: int | None = None) -> None:
    """A trial's draws follow from the requests' ids. With a `day`, those ids are fixed too, so
    that the same day always gives the same log."""
    rng = random.Random(day or 0)
    for number in range(searches):
        request = {"user": f"u{rng.randrange(searches // 2)}"}
        request["query"] = rng.choice(["tents", "boots"])
        request["device"] = rng.choice(["phone", "desktop"])
        if day is not None:
            request["impression"] = f"{day}-{number}"
        page = call(port, "GET", "/search", **request)
        for position, item in enumerate(page["items"], 1):
            if rng.random() < 0.5 / position:
                dwell = round(rng.expovariate(1 / (90 if item.endswith("4") else 30)), 1)
                call(port, "POST", "/click", impression=page["impression"], item=item, dwell=dwell)
                if rng.random() < (0.5 if item.endswith("4") else 0.15):
                    call(port, "POST", "/order", user=request["user"], item=item, price=30)
        if rng.random() < 0.05:
            call(port, "POST", "/order", user=request["user"], item="gift card", price=20)


if __name__ == "__main__":
    visit(int(sys.argv[1]))
