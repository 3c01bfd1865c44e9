"""A small search service that serves a trial. Its shop and its rankers are synthetic.

    LOGS=logs gunicorn --workers 3 --bind 127.0.0.1:8000 examples.service:app

    GET  /search?user=u1&query=tents            gives {"impression": ..., "items": [...]}
    POST /click?impression=...&item=...&dwell=12.5
    POST /order?user=u1&item=...&price=30

Each may bring the time `at` which it happened, in seconds since 1970. Each worker appends to
files of its own, so the workers share nothing. `plan.toml` declares the test.
"""

import json
import os
import time
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl
from wsgiref.types import StartResponse, WSGIEnvironment

import replay

LOGS = Path(os.environ.get("LOGS", "logs"))
TRIAL = replay.Trial(
    "spring",
    ["old", "new"],
    control="old",
    method=os.environ.get("METHOD", "ab"),
    depth=3,
    schedule=os.environ.get("SCHEDULE"),
)


def rank(query: str) -> dict[str, list[str]]:
    """Your rankers go here."""
    return {
        "old": [f"{query}-{number}" for number in (1, 2, 3)],
        "new": [f"{query}-{number}" for number in (4, 1, 2)],
    }


def log(kind: str, record: dict[str, Any]) -> None:
    (LOGS / kind).mkdir(parents=True, exist_ok=True)
    with (LOGS / kind / f"{os.getpid()}.jsonl").open("a", encoding="utf-8") as file:
        file.write(json.dumps(record) + "\n")


def when(at: str | None) -> float:
    return time.time() if at is None else float(at)


def search(
    query: str,
    user: str | None = None,
    impression: str | None = None,
    device: str = "desktop",
    at: str | None = None,
) -> dict[str, Any]:
    """A request may bring an id of its own, as one from a gateway often does."""
    impression = impression or uuid.uuid4().hex
    start = time.perf_counter()
    lists = rank(query)
    context = {"device": device, "latency_ms": 1000 * (time.perf_counter() - start)}
    shown = TRIAL.show(lists, impression, user, query, time=when(at), context=context)
    log("shown", shown.record)
    return {"impression": impression, "items": shown.ranking}


def click(impression: str, item: str, dwell: str, at: str | None = None) -> dict[str, Any]:
    record = {"impression": impression, "item": item, "dwell": float(dwell), "time": when(at)}
    log("clicks", record)
    return {}


def order(user: str, item: str, price: str, at: str | None = None) -> dict[str, Any]:
    """Every order is logged, whether a search led to it or not."""
    record = {"order_id": uuid.uuid4().hex, "user": user, "item": item, "price": float(price)}
    log("orders", record | {"time": when(at)})
    return {}


ROUTES: dict[tuple[str, str], Any] = {
    ("GET", "/search"): search,
    ("POST", "/click"): click,
    ("POST", "/order"): order,
}


def app(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    try:
        route = ROUTES[request["REQUEST_METHOD"], request["PATH_INFO"]]
        status, answer = "200 OK", route(**dict(parse_qsl(request["QUERY_STRING"])))
    except (KeyError, TypeError, ValueError):
        status, answer = (
            "400 Bad Request",
            {"error": "Use GET /search, POST /click or POST /order."},
        )
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(answer).encode()]
