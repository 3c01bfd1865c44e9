"""Running all batches of a plan, with only a few scenarios in memory at a time."""

from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait

import numpy as np

from replay.compiled import code_version
from replay.engine.batch import Batch, Outcome, Plan, run_batch
from replay.engine.unfinished import Unfinished
from replay.engine.workers import Workers
from replay.notices import counted, logger
from replay.worlds.base import Scenario

REPEATS_PER_BATCH = 5
#: Batches in waiting for each worker. They keep it busy while the next scenario is loaded.
QUEUED = 4


def run_plan(
    scenarios: Iterable[Scenario],
    plan: Plan,
    workers: Workers,
    unfinished: Unfinished,
    advance: Callable[[int], None],
) -> dict[str, Outcome]:
    """Each scenario's outcome over all repeats. `advance` is told of repeats as they end."""
    keys: dict[str, list[str]] = {}
    outcomes: dict[str, Outcome] = {}
    running: dict[Future[Outcome], str] = {}
    stop, resumed = np.zeros(1, bool), 0

    def collect(until: int) -> None:
        while len(running) > until:
            # Polars' signal handler restarts a wait, so one without a timeout would miss Ctrl-C.
            for future in wait(running, timeout=0.1, return_when=FIRST_COMPLETED).done:
                key = running.pop(future)
                outcomes[key] = future.result()
                unfinished.save(key, outcomes[key])
                advance(len(outcomes[key].repeat))

    try:
        for scenario in scenarios:
            for first in range(0, plan.repeats, REPEATS_PER_BATCH):
                repeats = range(first, min(first + REPEATS_PER_BATCH, plan.repeats))
                batch = Batch(scenario, plan, repeats, code_version())
                keys.setdefault(scenario.key, []).append(key := batch.key)
                if saved := unfinished.load(key):
                    outcomes[key] = saved
                    resumed += len(repeats)
                    advance(len(repeats))
                else:
                    running[workers.executor.submit(run_batch, batch, stop)] = key
                    collect(until=QUEUED * workers.threads)
        collect(until=0)
    finally:
        stop[0] = True
    if resumed:
        logger.info(f"Resumed with {counted(resumed, 'repeat')} from an interrupted run.")
    return {
        scenario: Outcome(*map(np.concatenate, zip(*map(outcomes.pop, batches), strict=True)))
        for scenario, batches in keys.items()
    }
