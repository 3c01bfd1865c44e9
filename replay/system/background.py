"""Work on a second core, such as writing one batch while the next is made."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any


@contextmanager
def in_background() -> Iterator[Callable[..., None]]:
    """Yields a function that starts `work(*arguments)` as soon as the work before it has ended.

    All has ended when the block does. An error is raised at the next start, or then.
    """
    running: list[Future[Any]] = []

    def wait() -> None:
        if running:
            running.pop().result()

    def start(work: Callable[..., Any], *arguments: Any) -> None:
        wait()
        running.append(thread.submit(work, *arguments))

    with ThreadPoolExecutor(1) as thread:
        yield start
        wait()
