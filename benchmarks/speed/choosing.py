"""Importing a log, and choosing a method from it."""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import duckdb
import numpy as np
import polars as pl

import replay
from benchmarks.reference import ReferenceDirv
from benchmarks.speed.measuring import (
    ROUNDS,
    Row,
    command,
    compared,
    import_command,
    imported,
    in_process,
    in_turn,
    peak,
    seconds,
    whole_process,
)
from replay.engine.batch import run_method
from replay.engine.run_settings import RunSettings
from replay.methods.base import Options, Recipe
from replay.methods.catalogue import BUILT_IN, resolve
from replay.simulation.worlds.demo_log import QUERIES, write_demo_log
from replay.simulation.worlds.ec import Shop
from replay.simulation.worlds.simulated import Design
from replay.stats.streams import Purpose, stream

BARE_COPY = """duckdb.connect(config={'memory_limit': '1GB'}).execute(
    "SET enable_progress_bar = false; "
    "COPY (FROM '%s' ORDER BY query, impression, position) TO 'copy.parquet'")"""
FIT = """from replay.simulation.fitting.fit import fit_users
from replay.store import manifest, views
with views.read(store := manifest.Store.open('%s')) as connection:
    pairs = connection.sql('SELECT query, item FROM log LIMIT 1').fetchall()
    fit_users(connection, store, 'dwell', 3, pairs)"""
OPEN = "from replay.store.manifest import Store; Store.open('%s')"


def microseconds(method: Recipe, impressions: int, rankings: int = 5) -> float:
    """For one impression in EC on one core, with the simulated user's share."""
    shop = Shop(Design(rankings=rankings))
    worlds = [shop.environment(stream(0, "ec", n, Purpose.WORLD)) for n in range(20)]
    plan, stop = RunSettings((method,), impressions, 1, 0, Options()), np.zeros(1, bool)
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
        copy = partial(whole_process, folder, "-c", "import duckdb\n" + BARE_COPY % f"1.{ending}")
        ours, bare = in_turn(partial(import_command, folder, f"1.{ending}", "text"), copy)
        yield compared(f"import of {ending} / bare copy", ours, bare, 2.5)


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
    statements = f"replay.inspect({flags})", FIT % "many", runs
    base, inspected, fit, run = in_turn(
        partial(imported, folder, "many.parquet", "many"),
        *(partial(in_process, code, folder) for code in statements),
    )
    yield compared("inspect of 20,000 queries / import", inspected, base, 3)
    yield compared("fit to them / import", fit, base, 3)
    yield Row("run of them / import", run[0] / base[0], "", 0, f"{run[0]:.1f} s")
    yield peak("run of them", run)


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


def _demo(folder: Path, line: str, of_first: float, of_later: float) -> Iterator[Row]:
    """A first demo has no machine code to load."""

    def first() -> tuple[float, float]:
        shutil.rmtree(folder / "cache", ignore_errors=True)
        return later()

    def later() -> tuple[float, float]:
        return command(folder, line, NUMBA_CACHE_DIR=str(folder / "cache"))

    log = "replay-demo/synthetic_log.parquet"
    cold, warm, base = in_turn(first, later, partial(import_command, folder, log, "again"))
    yield compared(f"first {line} / import of its log", cold, base, of_first)
    yield compared(f"later {line} / import of its log", warm, base, of_later)
    yield peak(line, warm)


def demo(folder: Path) -> Iterator[Row]:
    return _demo(folder, "demo", 16, 10)


def quick_demo(folder: Path) -> Iterator[Row]:
    return _demo(folder, "demo --quick", 12, 6)
