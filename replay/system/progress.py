"""A progress bar on a terminal, for work that turns out to take more than a moment."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

#: Seconds before a bar appears.
PATIENCE = 2.0


@contextmanager
def progress(doing: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Yields a function that is told of work as it ends. Without a total, the bar only pulses."""
    bar = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    timer = threading.Timer(PATIENCE, bar.start)
    timer.daemon = True
    if shown := sys.stderr is not None and sys.stderr.isatty():
        timer.start()
    try:
        yield partial(bar.advance, bar.add_task(doing, total=total))
    finally:
        if shown:
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                bar.stop()
