"""The paper's three jobs, by command and in Python, and how their time grows with the log."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import replay
from benchmarks.speed.measuring import Row, command, compared, in_process, in_turn, seconds
from replay.simulation.worlds.demo_log import QUERIES, write_demo_log

#: By job: its command, and the same in Python.
JOBS = {
    "run": ("run {} --out out", "replay.run('{}', 'out')"),
    "inspect": ("inspect {}", "replay.inspect('{}')"),
    "train-variance": ("train-variance {} --out model", "replay.train_variance('{}', 'model')"),
    "sql": ("sql {} value_by_position", "replay.sql('{}', 'value_by_position')"),
}
#: The small log has a third of the paper's queries, and the large one ten times the paper's.
SMALL, LARGE = QUERIES // 3, 10 * QUERIES


def _store(folder: Path, queries: int) -> str:
    log, items, store = (folder / f"{name}{queries}" for name in ("log", "items", "jobs"))
    write_demo_log(log, items, 0, queries)
    replay.import_log(log, store, items=items)
    return store.name


def jobs(folder: Path) -> Iterator[Row]:
    """No job may grow faster than its log."""
    stores = [_store(folder, queries) for queries in (SMALL, LARGE)]
    replay.run(folder / stores[0], impressions=10, repeats=1)  # This compiles.
    for job, (line, code) in JOBS.items():
        for way, measure in (
            ("by command", lambda store, line=line: command(folder, line.format(store))),
            ("in Python", lambda store, code=code: in_process(code.format(store), folder)),
        ):
            small, large = map(measure, stores)
            times = LARGE // SMALL
            yield compared(f"{job} {way}, {times} × the log", large, small, times)


def _deep_log(depth: int) -> pl.DataFrame:
    """Three orders of the same items, for position-based users."""
    rng, impressions = np.random.default_rng(0), 3_000
    rankings = rng.permuted(np.tile(np.arange(depth), (3, 1)), axis=1)
    items = rankings[rng.integers(3, size=impressions)]
    chance = rng.uniform(0.1, 0.5, depth)[items] / np.arange(1, depth + 1)
    clicked = rng.random(items.shape) < chance
    columns = {"items": items, "clicked": clicked, "dwell": clicked * rng.exponential(30, depth)}
    return pl.DataFrame({name: cells.tolist() for name, cells in columns.items()})


def depth(folder: Path) -> Iterator[Row]:
    """With so many repeats that the impression loop takes most of the time."""
    runs = []
    for items in (100, 10):
        store = replay.import_log(_deep_log(items), folder / f"depth{items}").store
        runs.append(partial(replay.run, store, methods="contrast", depth=items, repeats=200))
    runs[1]()  # This compiles.
    deep, shallow = in_turn(*(partial(seconds, run) for run in runs))
    yield compared("contrast at depth 100 / 10", [deep], [shallow], 12)
