"""Python's search for garbage. Loading libraries, compiling, and many short runs make millions of
objects, few of which are garbage."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

#: New objects between two searches.
_SELDOM = 100_000


def collect_garbage_seldom() -> None:
    """For the processes that are ours alone."""
    gc.set_threshold(_SELDOM)
    atexit.register(gc.freeze)  # This spares a last search as the process ends.


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """For work in a user's process, which gets its own setting back."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _SELDOM:
        yield
        return
    gc.set_threshold(_SELDOM)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
