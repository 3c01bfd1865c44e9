"""Running all batches of a plan, with only a few scenarios in memory at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from replay.notices import counted, logger
from replay.study.engine.batch import Batch, Outcome, Plan, run_batch
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import Workers
from replay.study.worlds.base import Scenario
from replay.system.files import source_digest

#: A batch has about this many impressions, and at least `LEAST_REPEATS`.
BATCH_IMPRESSIONS, LEAST_REPEATS = 100_000, 6
#: Batches in waiting for each worker. They keep it busy while the next scenario is loaded.
QUEUED = 4


def _batches(scenarios: Iterable[Scenario], plan: Plan) -> Iterator[Batch]:
    size = max(LEAST_REPEATS, BATCH_IMPRESSIONS // (len(plan.methods) * plan.impressions))
    for scenario in scenarios:
        for first in range(0, plan.repeats, size):
            repeats = range(first, min(first + size, plan.repeats))
            yield Batch(scenario, repeats, plan, source_digest())


def _outcomes(
    batches: Iterable[Batch], workers: Workers, unfinished: Unfinished
) -> Iterator[Outcome]:
    """Every batch's outcome, in order."""
    queue: deque[Future[Outcome]] = deque()
    running: dict[Future[Outcome], str] = {}
    stop, resumed = np.zeros(1, bool), 0

    def collect(until: int) -> Iterator[Outcome]:
        while queue and (queue[0] not in running or len(queue) > until):
            if queue[0] not in running:
                yield queue.popleft().result()
                continue
            workers.check()
            # Polars' signal handler restarts a wait, so one without a timeout would miss Ctrl-C.
            for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                unfinished.save(running.pop(future), future.result())

    try:
        for batch in batches:
            if saved := unfinished.load(key := batch.key):
                queue.append(Future())
                queue[-1].set_result(saved)
                resumed += len(batch.repeats)
            else:
                queue.append(workers.executor.submit(run_batch, batch, stop))
                running[queue[-1]] = key
            yield from collect(until=QUEUED * workers.threads)
        yield from collect(until=0)
    finally:
        stop[0] = True
    if resumed:
        logger.info(f"Resumed with {counted(resumed, 'repeat')} from an interrupted run.")


def run_plan(
    scenarios: Iterable[Scenario],
    plan: Plan,
    workers: Workers,
    unfinished: Unfinished,
    advance: Callable[[int], None],
) -> Iterator[Outcome]:
    """Each scenario's outcome over all repeats, in order. `advance` is told of finished repeats."""
    parts = []
    for outcome in _outcomes(_batches(scenarios, plan), workers, unfinished):
        parts.append(outcome)
        advance(len(outcome.repeat))
        if outcome.repeat[-1] == plan.repeats - 1:
            yield Outcome(*map(np.concatenate, zip(*parts, strict=True)))
            parts = []
