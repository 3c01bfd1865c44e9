"""A small search service that serves a trial. Its shop and its rankers are synthetic.

    LOGS=logs METHOD=pairs gunicorn --workers 3 --bind 127.0.0.1:8000 examples.service:app

    GET  /search?user=u1&query=tents            gives {"impression": ..., "items": [...]}
    POST /click?impression=...&item=...&dwell=12.5

Each worker appends to files of its own, so the workers share nothing.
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
    method=os.environ.get("METHOD", "pairs"),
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


def search(query: str, user: str | None = None, impression: str | None = None) -> dict[str, Any]:
    """A request may bring an id of its own, as one from a gateway often does."""
    impression = impression or uuid.uuid4().hex
    shown = TRIAL.show(rank(query), impression, user=user, query=query, time=round(time.time()))
    log("shown", shown.record)
    return {"impression": impression, "items": shown.ranking}


def click(impression: str, item: str, dwell: str) -> dict[str, Any]:
    log("clicks", {"impression": impression, "item": item, "dwell": float(dwell)})
    return {}


ROUTES: dict[tuple[str, str], Any] = {("GET", "/search"): search, ("POST", "/click"): click}


def app(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    try:
        route = ROUTES[request["REQUEST_METHOD"], request["PATH_INFO"]]
        status, answer = "200 OK", route(**dict(parse_qsl(request["QUERY_STRING"])))
    except (KeyError, TypeError, ValueError):
        status, answer = "400 Bad Request", {"error": "Use GET /search or POST /click."}
    start_response(status, [("Content-Type", "application/json")])
    return [json.dumps(answer).encode()]
