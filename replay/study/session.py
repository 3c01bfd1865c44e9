"""Running plans on scenarios, and keeping their finished work for a resume."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numba
import numpy as np

from replay.errors import check_number
from replay.notices import logger
from replay.study.engine.batch import Plan
from replay.study.engine.schedule import run_plan
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import Workers
from replay.study.scores.tally import Tally
from replay.study.worlds.base import Scenario
from replay.system.files import digest
from replay.system.progress import progress

#: Rough costs: of an impression for a compiled method and for a user's class, and of a run.
COMPILED_SECONDS, PLAIN_SECONDS, SET_UP_SECONDS = 5e-7, 5e-5, 1e-4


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


@dataclass
class Session:
    """A study under way: what was asked for, and where it runs."""

    plan: Plan
    workers: Workers
    unfinished: Unfinished
    target_error: float | None = None
    daily_impressions: float | None = None
    #: Called before each run, so that a study that is refused leaves its folder alone.
    claim_folder: Callable[[], None] = lambda: None

    def __post_init__(self) -> None:
        if self.target_error is not None:
            check_number("--target-error", self.target_error, 0, 1)
        if self.daily_impressions is not None:
            check_number("--daily-impressions", self.daily_impressions, 0.001)

    def fill(self, tally: Tally, scenarios: Iterable[Any], count: int, doing: str) -> Tally:
        """Run the tally's plan on `count` scenarios, which are made as they are needed."""
        self.claim_folder()
        _warn_of_cost(tally.plan, count, self.workers.threads)
        keys: deque[str] = deque()

        def noted() -> Iterator[Scenario]:
            for scenario in scenarios:
                keys.append(scenario.key)
                tally.fingerprints.append(scenario.fingerprint)
                yield scenario

        with progress(f"{doing} (a first run compiles)", count * tally.plan.repeats) as advance:
            for outcome in run_plan(noted(), tally.plan, self.workers, self.unfinished, advance):
                tally.add(keys.popleft(), outcome)
        return tally

    def settings(self, tally: Tally) -> dict[str, Any]:
        """What it takes to fill this tally again."""
        plan = tally.plan
        return {
            "methods": tally.methods,
            "impressions": plan.impressions,
            "repeats": plan.repeats,
            "seed": plan.seed,
            **asdict(plan.options),
            "target_error": self.target_error,
            "daily_impressions": self.daily_impressions,
            "numpy_version": np.__version__,
            "numba_version": numba.__version__,
            "fingerprint": digest(tally.fingerprints),
        }

    def copies(self, has_predictions: bool) -> dict[str, str]:
        """By name, the methods that need no run of their own, and the method that each equals."""
        names = {recipe.name for recipe in self.plan.methods}
        if has_predictions or not {"dirv", "dirv-no-var-pred"} <= names:
            return {}
        return {"dirv-no-var-pred": "dirv"}
