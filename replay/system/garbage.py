"""Python's search for garbage, in the processes that are ours alone."""

import atexit
import gc


def collect_garbage_seldom() -> None:
    """Loading libraries and compiling make millions of objects, few of which are garbage."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # This spares a last search as the process ends.
