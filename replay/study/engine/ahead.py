"""Compiling methods before a run, on two cores. One process can compile on one core only.

As a program, it compiles methods into the cache on disk: `replay NAME...` for a replay alone, and
`forecast NAME...` for a forecast too.
"""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from replay.methods.base import Options
from replay.methods.bound import unpacked
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import needs_compiling
from replay.study.engine.loop import Trace, loop_for
from replay.study.models.users.counts import Scale
from replay.study.models.users.residuals import Residuals
from replay.study.worlds.base import Users
from replay.study.worlds.fitted import FittedUsers, Known
from replay.study.worlds.replayed import Pool
from replay.system.garbage import collect_garbage_seldom
from replay.system.progress import progress

#: The slowest to compile come first. Each takes about as long as the methods that run beside it.
SLOWEST = ("contrast", "dirv")
_EXAMPLE = Comparison.of([("a", "b"), ("b", "a")])


def _example_users(forecasts: bool) -> list[Users]:
    """Those of a replay and those of a forecast. Only the types of their fields matter."""
    row, table = np.zeros(2), np.zeros((2, 2))
    known = Known.of([[0, 1]], table, 1)
    pool = Pool(table.astype(int), row.astype(int), table.astype(bool), table)
    fitted = FittedUsers(
        row, row, table, table, known, table, Residuals.constant(2), Scale(0.0, 1.0)
    )
    return [pool, fitted] if forecasts else [pool]


def compile_methods(names: Sequence[str], forecasts: bool) -> None:
    """Runs each method for no impressions at all."""
    generator, impression = np.random.default_rng(0), Impression.empty(_EXAMPLE.depth)
    rng = unpacked(generator)
    checkpoints, trace, stop = np.zeros(0, int), Trace.empty(_EXAMPLE, 0), np.zeros(1, bool)
    for name in names:
        state = BUILT_IN[name].start(_EXAMPLE, Options())
        for users in _example_users(forecasts):
            loop_for(type(state))(state, rng, users, rng, impression, checkpoints, trace, stop)


def _state_type(name: str) -> type:
    return type(BUILT_IN[name].start(_EXAMPLE, Options()))


@contextmanager
def compiling(names: Sequence[str], forecasts: bool) -> Iterator[None]:
    """A second process compiles the slowest method while the block runs, and this one the others
    after it. If that process fails, a run compiles what is missing."""
    slowest = next(name for name in SLOWEST if name in names)
    if not needs_compiling(loop_for(_state_type(slowest))):
        yield
        return
    command = [sys.executable, "-m", __name__, "forecast" if forecasts else "replay", slowest]
    helper = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        yield
        with progress("Compiling"):
            others = [name for name in names if _state_type(name) is not _state_type(slowest)]
            compile_methods(others, forecasts)
            helper.wait()
    finally:
        helper.kill()
        helper.wait()


if __name__ == "__main__":
    collect_garbage_seldom()
    compile_methods(sys.argv[2:], forecasts=sys.argv[1] == "forecast")
