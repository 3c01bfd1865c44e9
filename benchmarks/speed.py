"""`make bench`: each speed target as a ratio of two things measured in turn, and peak memory.

`python -m benchmarks.speed PART...` runs some parts only. `huge` runs only when it is named.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl

import replay
from benchmarks.feed import Feed
from replay.engine.batch import Plan, run_method
from replay.engine.seeds import Purpose, stream
from replay.methods import BUILT_IN, resolve
from replay.methods.base import Options, Recipe
from replay.notices import logger
from replay.report.grid import Grid
from replay.worlds.demo_log import QUERIES, write_demo_log
from replay.worlds.ec import Shop
from replay.worlds.simulated import Design
from tests.reference import ReferenceDirv

#: Each figure is the median of this many rounds. A round measures both sides of a ratio.
ROUNDS = 3
BARE_COPY = """duckdb.connect(config={'memory_limit': '1GB'}).execute(
    "SET enable_progress_bar = false; "
    "COPY (FROM '%s' ORDER BY query, impression, position) TO 'copy.parquet'")"""
FIT = """from replay.models.users.fit import fit_users
from replay.store import manifest, views
with views.read(store := manifest.Store.open('%s')) as connection:
    pairs = connection.sql('SELECT query, item FROM log LIMIT 1').fetchall()
    fit_users(connection, store, 'dwell', 3, pairs)"""
OPEN = "from replay.store.manifest import Store; Store.open('%s')"
#: Times one statement in a fresh process. Loading libraries is left out, on both sides.
TIMED = """
import resource, sys, time, duckdb, replay
replay.import_log, replay.run, replay.inspect
start = time.perf_counter()
exec(sys.argv[1])
seconds = time.perf_counter() - start
try:
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak / 1e9)
"""


class Row(NamedTuple):
    what: str
    measured: float
    #: "≥" or "≤", and the bound; or "" for a figure that has no target.
    side: str
    bound: float
    detail: str = ""

    def cells(self) -> list[str]:
        met = self.measured >= self.bound if self.side == "≥" else self.measured <= self.bound
        target = (
            [f"{self.side} {self.bound}", "met" if met else "MISSED"] if self.side else ["", ""]
        )
        return [
            self.what,
            f"{self.measured:.2f}",
            *target,
            self.detail,
        ]


def in_turn(*measures: Callable[[], object]) -> np.ndarray:
    return np.median([[measure() for measure in measures] for _ in range(ROUNDS)], axis=0)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def microseconds(method: Recipe, impressions: int, rankings: int = 5) -> float:
    """For one impression in EC on one core, with the simulated user's share."""
    shop = Shop(Design(rankings=rankings))
    worlds = [shop.world(stream(0, "ec", n, Purpose.WORLD)) for n in range(20)]
    plan, stop = Plan((method,), impressions, 1, 0, Options()), np.zeros(1, bool)
    taken = seconds(lambda: [run_method(method, world, plan, "ec", 0, stop) for world in worlds])
    return 1e6 * taken / impressions / len(worlds)


def methods(folder: Path) -> Iterator[Row]:
    replay.simulate("ec", methods="all", rankings=2, impressions=10, repeats=1)
    recipes = resolve([ReferenceDirv(), "dirv", "contrast"])
    plain, dirv, contrast = in_turn(
        *(partial(microseconds, r, 100 if r.user_code else 10_000) for r in recipes)
    )
    yield Row("reference / dirv", plain / dirv, "≥", 300, f"{plain:,.0f} µs, {dirv:.2f} µs")
    yield Row("contrast / dirv", contrast / dirv, "≤", 5, f"{contrast:.2f} µs, {dirv:.2f} µs")
    simulate = partial(replay.simulate, "ec", repeats=200)
    one, two = in_turn(*(partial(seconds, partial(simulate, jobs=jobs)) for jobs in (1, 2)))
    yield Row("one core / two", one / two, "≥", 1.7, f"{one:.1f} s, {two:.1f} s")
    costs = in_turn(*(partial(microseconds, recipe, 10_000, 2) for recipe in BUILT_IN.values()))
    for name, cost in zip(BUILT_IN, costs, strict=True):
        yield Row(f"{name} / ab, two rankings", cost / costs[0], "", 0, f"{cost:.2f} µs")


def in_process(statement: str, folder: Path) -> tuple[float, ...]:
    """Seconds, and peak memory in GB."""
    command = [sys.executable, "-c", TIMED, statement]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return tuple(map(float, done.stdout.split()))


def imported(folder: Path, file: str, store: str) -> tuple[float, ...]:
    shutil.rmtree(folder / store, ignore_errors=True)
    return in_process(f"replay.import_log('{file}', '{store}')", folder)


def compared(what: str, one: Any, other: Any, bound: float) -> Row:
    return Row(what, one[0] / other[0], "≤", bound, f"{one[0]:.1f} s, {other[0]:.1f} s")


def peak(what: str, measured: Any) -> Row:
    return Row(f"peak GB, {what}", measured[1], "≤", 2, f"{measured[0]:.1f} s")


def news(folder: Path, millions: int) -> str:
    """The demo's log, with more queries."""
    if not (path := folder / f"{millions}.parquet").exists():
        write_demo_log(path, folder / "items.parquet", 0, millions * QUERIES)
    return path.name


def warm_up(folder: Path) -> None:
    """Compile all that a default run needs."""
    write_demo_log(folder / "small.parquet", folder / "items.parquet", 0, 2)
    imported(folder, "small.parquet", "small")
    replay.run(folder / "small", impressions=10, repeats=10)


def text(folder: Path) -> Iterator[Row]:
    for ending in ("csv", "jsonl"):
        form = "csv" if ending == "csv" else "json"
        duckdb.sql(
            f"COPY (FROM '{folder / news(folder, 1)}') TO '{folder}/1.{ending}' (FORMAT {form})"
        )
        copy = partial(in_process, BARE_COPY % f"1.{ending}", folder)
        ours, bare = in_turn(partial(imported, folder, f"1.{ending}", "text"), copy)
        yield compared(f"import of {ending} / bare copy", ours, bare, 3)


def scale(folder: Path) -> Iterator[Row]:
    files = [news(folder, size) for size in (1, 10)]
    copy, copy_10, small, large = in_turn(
        *(partial(in_process, BARE_COPY % file, folder) for file in files),
        *(partial(imported, folder, file, f"store{file}") for file in files),
    )
    yield compared("import / bare copy", small, copy, 3)
    yield compared("import / bare copy, 10× the log", large, copy_10, 3)
    yield compared("import of 10× / 1×", large, small, 12)
    yield peak("import of 10×", large)
    check, fit = (in_process(code % f"store{files[1]}", folder) for code in (OPEN, FIT))
    yield Row("checksums / import", check[0] / large[0], "", 0, f"{check[0]:.2f} s for 10×")
    yield compared("fit / import, 10× the log", fit, large, 3)
    warm_up(folder)
    small, large = (in_process(f"replay.run('store{file}', 'out')", folder) for file in files)
    yield compared("run of 10× / 1×", large, small, 12)
    yield peak("run of 10×", large)
    yield peak("demo", demo := in_process("replay.demo()", folder))
    yield Row("seconds, demo", demo[0], "≤", 60)


def many_queries(folder: Path) -> Iterator[Row]:
    """20,000 queries, each with three rankings of 16 impressions."""
    rng, row = np.random.default_rng(0), np.arange(960_000 * 3)
    query, impression, clicked = row // 144, row // 3, rng.random(len(row)) < 0.2
    ranking = rng.permuted(np.tile(np.arange(48) % 3, (20_000, 1)), axis=1).ravel()[impression]
    columns: dict[str, Any] = {
        "impression": impression,
        "query": query,
        "position": row % 3,
        "clicked": clicked,
    }
    columns |= {"item": 4 * query + (row % 3 + ranking) % 4}
    columns |= {"dwell": clicked * rng.exponential(30, len(row))}
    pl.DataFrame(columns).write_parquet(folder / "many.parquet")
    warm_up(folder)
    flags = "'many', min_impressions=16"
    runs = f"replay.run({flags}, out='out', methods='ab,dirv', repeats=2, impressions=20)"
    base, inspected, fit = in_turn(
        partial(imported, folder, "many.parquet", "many"),
        *(partial(in_process, code, folder) for code in (f"replay.inspect({flags})", FIT % "many")),
    )
    yield compared("inspect of 20,000 queries / import", inspected, base, 3)
    yield compared("fit to them / import", fit, base, 3)
    yield compared("run of them / import", run := in_process(runs, folder), base, 20)
    yield peak("run of them", run)


def rankers(folder: Path) -> Iterator[Row]:
    Feed(1_000_000, 200_000).write(folder / "feed.parquet", folder / "lists.parquet", 0)
    code = "replay.run('feed', 'out', inputs='lists.parquet', by='ranker')"
    base, run = in_turn(
        partial(imported, folder, "feed.parquet", "feed"), partial(in_process, code, folder)
    )
    yield compared("run by ranker, a million requests / import", run, base, 3)
    yield peak("run by ranker", run)
    yield compared("fit to them / import", in_process(FIT % "feed", folder), base, 3)


def huge(folder: Path) -> Iterator[Row]:
    """A run of 30 queries: those of the first million impressions, which both logs have."""
    warm_up(folder)
    imported(folder, news(folder, 1), "store")
    found = replay.inspect(folder / "store")["qualifying"]
    inputs = {q["query"]: {r["name"]: r["items"] for r in q["inputs"]} for q in found}
    (folder / "inputs.json").write_text(json.dumps(inputs))
    steps = {
        "inspect": "replay.inspect('store')",
        "run": "replay.run('store', inputs='inputs.json')",
    }
    small, large = (
        {"import": imported(folder, news(folder, size), "store")}
        | {step: in_process(code, folder) for step, code in steps.items()}
        for size in (10, 100)
    )
    for step in large:
        yield compared(f"{step} of 100 million / 10 million", large[step], small[step], 12)
        yield peak(f"{step} of 100 million", large[step])


def start_up(folder: Path) -> Iterator[Row]:
    command = [sys.executable, "-X", "importtime", "-m", "replay", "--help"]
    run = partial(subprocess.run, command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in run().stderr.splitlines()}
    heavy, taken = (
        loaded & {"numba", "lightgbm", "matplotlib"},
        median(seconds(run) for _ in range(ROUNDS)),
    )
    yield Row("heavy libraries in --help", len(heavy), "≤", 0, f"{taken:.2f} s")


def main() -> None:
    logger.disabled, rows = True, []
    parts = {p.__name__: p for p in (methods, text, scale, many_queries, rankers, start_up, huge)}
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or [*parts][:-1]:
            for row in parts[name](Path(folder)):
                print(*row.cells(), file=sys.stderr, flush=True)
                rows.append(row.cells())
    print(f"Synthetic data, {os.cpu_count()} cores.\n")
    print(Grid(["", "measured", "target", "", "from"], rows, (0, 2, 3, 4)).text())


if __name__ == "__main__":
    main()
