"""`make bench`: each speed target as a ratio of two things measured in turn, and peak memory."""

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
from typing import NamedTuple

import numpy as np

import replay
from replay.engine.batch import Plan, run_method
from replay.engine.seeds import Purpose, stream
from replay.methods import resolve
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
#: Times one statement in a fresh process. Loading libraries is left out, on both sides.
TIMED = """
import resource, sys, time, duckdb, replay
replay.import_log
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
    #: "≥" or "≤", and the bound.
    side: str
    bound: float
    detail: str = ""

    def cells(self) -> list[str]:
        met = self.measured >= self.bound if self.side == "≥" else self.measured <= self.bound
        verdict = "met" if met else "MISSED"
        return [
            self.what,
            f"{self.measured:.2f}",
            f"{self.side} {self.bound}",
            verdict,
            self.detail,
        ]


def in_turn(*measures: Callable[[], object]) -> np.ndarray:
    return np.median([[measure() for measure in measures] for _ in range(ROUNDS)], axis=0)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def microseconds(method: Recipe, impressions: int) -> float:
    """For one impression in EC on one core, with the simulated user's share."""
    worlds = [Shop(Design()).world(stream(0, "ec", n, Purpose.WORLD)) for n in range(20)]
    plan, stop = Plan((method,), impressions, 1, 0, Options()), np.zeros(1, bool)
    taken = seconds(lambda: [run_method(method, world, plan, "ec", 0, stop) for world in worlds])
    return 1e6 * taken / impressions / len(worlds)


def methods() -> Iterator[Row]:
    replay.simulate("ec", impressions=10, repeats=1)
    recipes = resolve([ReferenceDirv(), "dirv", "contrast"])
    plain, dirv, contrast = in_turn(
        *(partial(microseconds, r, 100 if r.source else 10_000) for r in recipes)
    )
    yield Row("reference / dirv", plain / dirv, "≥", 300, f"{plain:,.0f} µs, {dirv:.2f} µs")
    yield Row("contrast / dirv", contrast / dirv, "≤", 5, f"{contrast:.2f} µs, {dirv:.2f} µs")
    simulate = partial(replay.simulate, "ec", repeats=300)
    one, two = in_turn(*(partial(seconds, partial(simulate, jobs=jobs)) for jobs in (1, 2)))
    yield Row("one core / two", one / two, "≥", 1.7, f"{one:.1f} s, {two:.1f} s")


def in_process(statement: str, folder: Path) -> tuple[float, ...]:
    """Seconds, and peak memory in GB."""
    command = [sys.executable, "-c", TIMED, statement]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return tuple(map(float, done.stdout.split()))


def scale(folder: Path) -> Iterator[Row]:
    def imported(size: int) -> tuple[float, ...]:
        shutil.rmtree(folder / f"store{size}", ignore_errors=True)
        return in_process(f"replay.import_log('{size}.parquet', 'store{size}')", folder)

    def replayed(size: int) -> tuple[float, ...]:
        return in_process(f"replay.run('store{size}', 'out')", folder)

    def compared(what: str, one: np.ndarray, other: np.ndarray, bound: float) -> Row:
        return Row(what, one[0] / other[0], "≤", bound, f"{one[0]:.1f} s, {other[0]:.1f} s")

    for size in (1, 10):
        write_demo_log(folder / f"{size}.parquet", folder / "items.parquet", 0, size * QUERIES)
    copies = (partial(in_process, BARE_COPY % f"{size}.parquet", folder) for size in (1, 10))
    copy, copy_10, small, large = in_turn(*copies, partial(imported, 1), partial(imported, 10))
    yield compared("import / bare copy", small, copy, 3)
    yield compared("import / bare copy, 10× the log", large, copy_10, 3)
    yield compared("import of 10× / 1×", large, small, 12)
    yield Row("peak GB, import of 10×", large[1], "≤", 2, f"{small[1]:.2f} GB for 1×")
    replay.run(folder / "store1", impressions=10, repeats=1)
    small, large = np.array(replayed(1)), np.array(replayed(10))
    yield compared("replay of 10× / 1×", large, small, 12)
    yield Row("peak GB, replay of 10×", large[1], "≤", 2, f"{small[1]:.2f} GB for 1×")
    demo_seconds, demo_peak = in_process("replay.demo()", folder)
    yield Row("peak GB, demo", demo_peak, "≤", 2, f"{demo_seconds:.0f} s")


def start_up() -> Iterator[Row]:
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
    with tempfile.TemporaryDirectory() as folder:
        for part in (methods(), scale(Path(folder)), start_up()):
            for row in part:
                print(f"{row.what}: {row.measured:.2f}", file=sys.stderr)
                rows.append(row.cells())
    print(f"Synthetic data, {os.cpu_count()} cores.\n")
    print(Grid(["", "measured", "target", "", "from"], rows, (0, 2, 3, 4)).text())


if __name__ == "__main__":
    main()
