"""Running all batches of a plan, with only a few scenarios in memory at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

import numpy as np

from replay.notices import counted, logger
from replay.study.engine.batch import Batch, run_batch
from replay.study.engine.plan import Plan
from replay.study.engine.runs import Runs
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import Workers
from replay.study.worlds.base import Scenario
from replay.system.files import source_digest
from replay.system.progress import progress

#: The repeats in a batch. In a replay they are two whole splits.
BATCH_REPEATS = 8
#: Rough costs: of an impression for a compiled method and for a user's class, and of a run.
COMPILED_SECONDS, PLAIN_SECONDS, SET_UP_SECONDS = 5e-7, 5e-5, 1e-4
#: Batches in waiting for each worker. They keep it busy while the next scenario is loaded.
QUEUED = 4


def _batches(scenarios: Iterable[Scenario], plan: Plan) -> Iterator[Batch]:
    for scenario in scenarios:
        for first in range(0, plan.repeats, BATCH_REPEATS):
            repeats = range(first, min(first + BATCH_REPEATS, plan.repeats))
            yield Batch(scenario, repeats, plan, source_digest())


def _results(batches: Iterable[Batch], workers: Workers, unfinished: Unfinished) -> Iterator[Runs]:
    """Every batch's runs, in order."""
    queue: deque[Future[Runs]] = deque()
    running: dict[Future[Runs], str] = {}
    stop, resumed = np.zeros(1, bool), 0

    def collect(until: int) -> Iterator[Runs]:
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


def _warn_of_cost(plan: Plan, scenarios: int, threads: int) -> None:
    runs = scenarios * plan.repeats
    compiled = sum(recipe.user_code is None for recipe in plan.methods)
    each = compiled * COMPILED_SECONDS / threads + (len(plan.methods) - compiled) * PLAIN_SECONDS
    hours = runs * (plan.impressions * each + len(plan.methods) * SET_UP_SECONDS) / 3600
    if hours > 0.5:
        logger.warning(
            f"This shows {runs * len(plan.methods) * plan.impressions:,} impressions, which "
            f"may take about {hours:,.1f} hours. Fewer --repeats, --impressions or --methods "
            "shorten it. After Ctrl-C, the same command resumes."
        )


@dataclass(frozen=True)
class Runner:
    """Where batches run, and where finished ones are kept for a resume."""

    workers: Workers
    unfinished: Unfinished

    def run(
        self, plan: Plan, scenarios: Iterable[Scenario], count: int, doing: str
    ) -> Iterator[Runs]:
        """The runs of each of `count` scenarios, in order. Those are made as they are needed."""
        _warn_of_cost(plan, count, self.workers.threads)
        parts = []
        with progress(f"{doing} (a first run compiles)", count * plan.repeats) as advance:
            for runs in _results(_batches(scenarios, plan), self.workers, self.unfinished):
                parts.append(runs)
                advance(len(runs.repeat))
                if runs.repeat[-1] == plan.repeats - 1:
                    yield Runs(*map(np.concatenate, zip(*parts, strict=True)))
                    parts = []
