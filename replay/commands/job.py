"""What `run`, `forecast` and `simulate` share: running plans, and writing their results."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numba
import numpy as np

import replay
from replay.commands.flags import Common
from replay.commands.output import claim, publish
from replay.engine.batch import Plan
from replay.engine.schedule import run_plan
from replay.engine.unfinished import Unfinished
from replay.engine.workers import Workers, open_workers
from replay.errors import check_number
from replay.methods import USUAL, resolve
from replay.methods.base import Options
from replay.notices import logger
from replay.report.display import Results
from replay.results.record import Record
from replay.results.tally import Tally
from replay.system.files import PathLike, check_writable, digest
from replay.system.progress import progress
from replay.worlds.base import Scenario

#: Rough costs: of an impression for a compiled method and for a user's class, and of a run.
COMPILED_SECONDS, PLAIN_SECONDS, SET_UP_SECONDS = 5e-7, 5e-5, 2e-4
NO_MODEL = (
    "There is no variance model, so predicted variance is 0 and dirv equals dirv-no-var-pred."
)


@dataclass(frozen=True)
class Job:
    """A plan, where it runs, and where its results go."""

    plan: Plan
    out: PathLike | None
    target_error: float | None
    jobs: int | None
    scheduler: str | None
    daily_impressions: float | None = None

    def __post_init__(self) -> None:
        if self.target_error is not None:
            check_number("--target-error", self.target_error, 0, 1)
        if self.daily_impressions is not None:
            check_number("--daily-impressions", self.daily_impressions, 0.001)
        if self.out is not None:
            check_writable(Path(self.out))

    @classmethod
    def of(
        cls, out: PathLike | None, flags: Common, usual: Sequence[str] = USUAL["query"]
    ) -> "Job":
        options = Options(flags["gamma"], flags["click_model"])
        methods = tuple(resolve(flags["methods"], usual))
        plan = Plan(methods, flags["impressions"], flags["repeats"], flags["seed"], options)
        return cls(
            plan,
            out,
            flags["target_error"],
            flags["jobs"],
            flags["scheduler"],
            flags["daily_impressions"],
        )

    def model_notes(self, has_predictions: bool) -> list[str]:
        runs_dirv = any(recipe.name == "dirv" for recipe in self.plan.methods)
        return [NO_MODEL] if runs_dirv and not has_predictions else []

    @contextmanager
    def session(self) -> Iterator["Session"]:
        out = None if self.out is None else Path(self.out)
        with open_workers(self.jobs, self.scheduler) as workers, ExitStack() as held:
            yield Session(self, out, workers, Unfinished(out), held)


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
    """A job under way."""

    job: Job
    out: Path | None
    workers: Workers
    unfinished: Unfinished
    #: Holds the claim on `out`, from the first run on.
    held: ExitStack
    #: Of each scenario that gave the main results.
    fingerprints: list[str] = field(default_factory=list)

    def fill(self, tally: Tally, scenarios: Iterable[Any], count: int, doing: str) -> Tally:
        """Run the tally's plan on `count` scenarios, which are made as they are needed."""
        if self.out is not None and not self.fingerprints:
            self.held.enter_context(claim(self.out))
        _warn_of_cost(tally.plan, count, self.workers.threads)
        keys: deque[str] = deque()
        fingerprints = [] if self.fingerprints else self.fingerprints

        def noted() -> Iterator[Scenario]:
            for scenario in scenarios:
                keys.append(scenario.key)
                fingerprints.append(scenario.fingerprint)
                yield scenario

        with progress(f"{doing} (a first run compiles)", count * tally.plan.repeats) as advance:
            for outcome in run_plan(noted(), tally.plan, self.workers, self.unfinished, advance):
                tally.add(keys.popleft(), outcome)
        tally.flush()
        return tally

    def settings(self, plan: Plan) -> dict[str, Any]:
        return {
            "methods": [recipe.name for recipe in plan.methods],
            "impressions": plan.impressions,
            "repeats": plan.repeats,
            "seed": plan.seed,
            **asdict(plan.options),
            "target_error": self.job.target_error,
            "daily_impressions": self.job.daily_impressions,
            "version": replay.__version__,
            "numpy_version": np.__version__,
            "numba_version": numba.__version__,
            "fingerprint": digest(self.fingerprints),
        }

    def finish(self, record: Record) -> Results:
        results = publish(record, self.out)
        self.unfinished.clear()
        return results
