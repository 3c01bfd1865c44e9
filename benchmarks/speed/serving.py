"""What one request costs a service."""

import json
import subprocess
import sys
import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import replay
from benchmarks.speed.measuring import (
    Row,
    in_turn,
)

#: The commit of the release that `Experiment` is measured against.
RELEASE = "1f07281"
REQUESTS = """import sys, time, replay
rankings = {'old': [*'abcdefghij'], 'new': [*'bacdkfhgjl']}
experiment = replay.Experiment(rankings, method=sys.argv[1])
def request():
    ticket = experiment.next()
    experiment.report(ticket, {ticket.ranking[1]: 3.5})
request()
start = time.perf_counter()
for _ in range(20_000):
    request()
print((time.perf_counter() - start) / 20_000 * 1e6)"""


def trial(folder: Path) -> Iterator[Row]:
    lists = {"old": [f"sku{n}" for n in range(10)], "new": [f"sku{n}" for n in range(12, 2, -1)]}
    for method in ("ab", "tdm", "pairs"):
        served = replay.Trial("spring", [*lists], method=method, depth=10)
        show = partial(served.show, lists, impression="r17", user="u3", query="tents")
        works = show, partial(json.dumps, show().record)
        ours, dumps = in_turn(*(partial(timeit.timeit, w, number=20_000) for w in works)) * 50
        detail = f"{ours:.1f} µs, {dumps:.1f} µs"
        yield Row(f"Trial.show, {method} / json.dumps", ours / dumps, "≤", 5, detail)


def _request(code: Path, method: str) -> float:
    """Microseconds, with the package that is in the folder `code`."""
    command = [sys.executable, "-c", REQUESTS, method]
    return float(subprocess.run(command, cwd=code, capture_output=True, check=True).stdout)


def experiment(folder: Path) -> Iterator[Row]:
    here, release = Path(__file__).parents[2], folder / "release"
    subprocess.run(["git", "clone", "-q", "--no-checkout", here, release], check=True)
    subprocess.run(["git", "checkout", "-q", RELEASE], cwd=release, check=True)
    for method in ("ab", "dirv", "contrast"):
        now, then = in_turn(*(partial(_request, code, method) for code in (here, release)))
        detail = f"{now:.0f} µs, {then:.0f} µs"
        yield Row(f"Experiment, {method} / release {RELEASE}", now / then, "≤", 0.33, detail)
