"""Running all batches of a run, with only a few scenarios in memory at a time."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

import numpy as np

from replay.engine.batch import Batch, run_batch
from replay.engine.environment import Scenario
from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.engine.unfinished import ResumeCache
from replay.engine.workers import Workers
from replay.notices import counted, logger
from replay.system.files import source_digest
from replay.system.progress import progress

#: The repeats in a batch. In a replay they are two whole splits.
BATCH_REPEATS = 8
#: Rough costs: of an impression for a compiled method and for a user's class, and of a run.
COMPILED_SECONDS, PLAIN_SECONDS, SET_UP_SECONDS = 5e-7, 5e-5, 1e-4
#: Batches in waiting for each worker. They keep it busy while the next scenario is loaded.
QUEUED = 4


def _batches(scenarios: Iterable[Scenario], settings: RunSettings) -> Iterator[Batch]:
    for scenario in scenarios:
        for first in range(0, settings.repeats, BATCH_REPEATS):
            repeats = range(first, min(first + BATCH_REPEATS, settings.repeats))
            yield Batch(scenario, repeats, settings, source_digest())


def _results(batches: Iterable[Batch], workers: Workers, unfinished: ResumeCache) -> Iterator[Runs]:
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


def _warn_of_cost(settings: RunSettings, scenarios: int, threads: int) -> None:
    runs = scenarios * settings.repeats
    compiled = sum(recipe.user_code is None for recipe in settings.methods)
    each = (
        compiled * COMPILED_SECONDS / threads + (len(settings.methods) - compiled) * PLAIN_SECONDS
    )
    hours = runs * (settings.impressions * each + len(settings.methods) * SET_UP_SECONDS) / 3600
    if hours > 0.5:
        logger.warning(
            f"This shows {runs * len(settings.methods) * settings.impressions:,} impressions, "
            f"which may take about {hours:,.1f} hours. Fewer --repeats, --impressions or --methods "
            "shorten it. After Ctrl-C, the same command resumes."
        )


@dataclass(frozen=True)
class Runner:
    """Where batches run, and where finished ones are kept for a resume."""

    workers: Workers
    unfinished: ResumeCache

    def run(
        self, settings: RunSettings, scenarios: Iterable[Scenario], count: int, doing: str
    ) -> Iterator[Runs]:
        """The runs of each of `count` scenarios, in order. Those are made as they are needed."""
        _warn_of_cost(settings, count, self.workers.threads)
        parts = []
        with progress(f"{doing} (a first run compiles)", count * settings.repeats) as advance:
            for runs in _results(_batches(scenarios, settings), self.workers, self.unfinished):
                parts.append(runs)
                advance(len(runs.repeat))
                if runs.repeat[-1] == settings.repeats - 1:
                    yield Runs.joined(parts)
                    parts = []
