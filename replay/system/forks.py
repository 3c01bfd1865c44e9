"""Polars never answers in a process that was forked after its threads had started."""

import multiprocessing
import os
import threading
from functools import cache

from replay.errors import ReplayError

#: Seconds after which a query of two rows is taken to hang.
PATIENCE = 5.0
_FIRST_PROCESS = os.getpid()


def _small_query() -> None:
    import polars as pl

    pl.LazyFrame({"a": [2, 1]}).group_by("a").len().sort("a").collect()


@cache
def _hangs(process: int) -> bool:
    import polars  # noqa: F401  Its loading is no part of the wait.

    probe = threading.Thread(target=_small_query, daemon=True)
    probe.start()
    probe.join(PATIENCE)
    return probe.is_alive()


def check_process() -> None:
    is_child = os.getpid() != _FIRST_PROCESS or multiprocessing.parent_process() is not None
    if is_child and _hangs(os.getpid()):
        raise ReplayError(
            "This process was forked after Polars had started its threads, so it would hang. "
            'Start processes with spawn, as in multiprocessing.get_context("spawn").Pool().'
        )
