"""Where batches run: on this machine's cores, or on a Dask cluster."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from replay.errors import ReplayError, check_count
from replay.notices import logger

#: Seconds to wait for a scheduler to answer, and then for its first worker.
CONNECT_TIMEOUT, WORKER_TIMEOUT = 10, 30


class Workers(NamedTuple):
    executor: Executor
    threads: int
    #: Called while a run waits. It raises an error if nothing is left to wait for.
    check: Callable[[], None] = lambda: None


def open_workers(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Workers]:
    if jobs is not None:
        check_count("--jobs", jobs, 1, 4096)
    return _threads(jobs or _cores()) if scheduler is None else _cluster(scheduler)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _threads(jobs: int) -> Iterator[Workers]:
    """The compiled loop releases the GIL, so threads use all cores and share the data."""
    executor = ThreadPoolExecutor(jobs)
    try:
        yield Workers(executor, jobs)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


class _Watch:
    """Dask waits for ever for a worker to come back."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.asked = self.seen = time.monotonic()

    def __call__(self) -> None:
        if (now := time.monotonic()) < self.asked + 1:
            return
        if self.client.nthreads():
            self.seen = now
        elif self.seen == self.asked:
            logger.warning(f"The cluster has lost all its workers. Waiting {WORKER_TIMEOUT} s.")
            self.seen = now - 1e-3
        elif now > self.seen + WORKER_TIMEOUT:
            raise ReplayError(
                f"The scheduler at {self.address} has no workers left. Start one with `dask worker "
                f"{self.address}`. The same command then resumes."
            )
        self.asked = now


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise ReplayError(
            "--scheduler needs Dask. Run pip install '.[dask]' in a checkout of dirv-replay, or "
            "pip install 'dask[distributed]'."
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, AssertionError) as error:
        raise ReplayError(
            f"No Dask scheduler answers at {address!r} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://HOST:8786."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_TIMEOUT)
        except TimeoutError:
            raise ReplayError(
                f"The scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        try:
            yield Workers(
                client.get_executor(pure=False),
                sum(client.nthreads().values()),
                _Watch(client, address),
            )
        except (OSError, ImportError, CancelledError, distributed.KilledWorker) as error:
            raise ReplayError(
                f"The cluster at {address} failed ({type(error).__name__}: {error}). Check that it "
                "is up, with this version of dirv-replay on each worker. The same command resumes."
            ) from None
