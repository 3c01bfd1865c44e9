"""Timing work, and setting the result beside its target."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

#: Each figure is the median of this many rounds. A round measures both sides of a ratio.
ROUNDS = 3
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
#: Times a whole command. A process inherits its parent's peak memory, so a small one starts it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
seconds = time.perf_counter() - start
print(seconds, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)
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


def _figures(command: list[str], folder: Path, environment: dict[str, str]) -> tuple[float, ...]:
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return tuple(map(float, done.stdout.split()))


def in_process(statement: str, folder: Path) -> tuple[float, ...]:
    """Seconds, and peak memory in GB."""
    return _figures([sys.executable, "-c", TIMED, statement], folder, {})


def imported(folder: Path, file: str, store: str) -> tuple[float, ...]:
    shutil.rmtree(folder / store, ignore_errors=True)
    return in_process(f"replay.import_log('{file}', '{store}')", folder)


def compared(what: str, one: Any, other: Any, bound: float) -> Row:
    return Row(what, one[0] / other[0], "≤", bound, f"{one[0]:.1f} s, {other[0]:.1f} s")


def peak(what: str, measured: Any) -> Row:
    return Row(f"peak GB, {what}", measured[1], "≤", 2, f"{measured[0]:.1f} s")


def whole_process(folder: Path, *arguments: str, **environment: str) -> tuple[float, float]:
    """Seconds and peak GB of `python ARGUMENTS`, from its start to its end."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *arguments]
    seconds, peak = _figures(command, folder, environment)
    return seconds, peak


def command(folder: Path, line: str, **environment: str) -> tuple[float, float]:
    return whole_process(folder, "-m", "replay", *line.split(), **environment)


def import_command(folder: Path, file: str, store: str) -> tuple[float, float]:
    shutil.rmtree(folder / store, ignore_errors=True)
    return command(folder, f"import {file} --store {store}")
