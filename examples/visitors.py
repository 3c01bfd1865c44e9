"""Synthetic visitors for `service.py`: `python -m examples.visitors PORT`.

They look at position k with chance 1 / k. Item 4, which only the new ranker has, is read longest.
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


def visit(port: int, searches: int = 1_500) -> None:
    rng = random.Random(0)
    for _ in range(searches):
        user, query = f"u{rng.randrange(searches // 2)}", rng.choice(["tents", "boots"])
        page = call(port, "GET", "/search", user=user, query=query)
        for position, item in enumerate(page["items"], 1):
            if rng.random() < 0.5 / position:
                dwell = round(rng.expovariate(1 / (90 if item.endswith("4") else 30)), 1)
                call(port, "POST", "/click", impression=page["impression"], item=item, dwell=dwell)


if __name__ == "__main__":
    visit(int(sys.argv[1]))
