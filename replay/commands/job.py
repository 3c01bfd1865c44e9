"""What `run`, `forecast` and `simulate` share: their flags, and a study from start to finish."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypedDict

from replay.commands import flags
from replay.commands.flags import Default, Flag
from replay.commands.output import claim, publish
from replay.errors import ReplayError
from replay.methods.base import Options
from replay.methods.catalogue import Methods, resolve
from replay.report.display import Results
from replay.results.record import Record
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import open_workers
from replay.study.evaluation.size import USUAL_IMPRESSIONS
from replay.study.models.variance.lookup import Variances
from replay.study.scores.summarise import Goals
from replay.system.database import MEMORY_LIMIT
from replay.system.files import PathLike, check_writable

Gamma = Annotated[float, Flag("X", "DIRV's weight on showing the input rankings.")]
Model = Annotated[
    Variances,
    Flag("PATH", "A model from `replay train-variance`, or a table of item and variance."),
]
OnlyByQuery = Annotated[str, Flag("query", "To compare whole rankers, use `replay compare`.")]


def check_by_query(by: str) -> None:
    if by != "query":
        raise ReplayError(
            f"--by is {by!r}, and this compares each query's rankings. For a test of rankers, "
            "`replay compare STORE --details` gives the traffic that each estimator needs."
        )


class Shared(TypedDict, total=False):
    methods: Annotated[
        Methods,
        Flag(
            "A,B",
            "Such as ab, dirv or dirv:gamma=0.1; paper; all; or your own as FILE.py:CLASS.",
            "those of docs/methods.md",
        ),
        Default(None),
    ]
    seed: Annotated[flags.Seed, Default(flags.SEED)]
    gamma: Annotated[Gamma, Default(Options.gamma)]
    click_model: Annotated[
        str, Flag("NAME", "DIRV's click model: cascade or pbm."), Default(Options.click_model)
    ]
    target_error: Annotated[
        float | None,
        Flag("X", "The error at which traffic is compared.", "A/B's final one"),
        Default(None),
    ]
    jobs: Annotated[flags.Jobs, Default(None)]
    scheduler: Annotated[flags.Scheduler, Default(None)]
    daily_impressions: Annotated[flags.DailyImpressions, Default(None)]


class Running(Shared, total=False):
    impressions: Annotated[
        int, Flag("N", "Impressions that each method gets."), Default(USUAL_IMPRESSIONS)
    ]
    repeats: Annotated[flags.Repeats, Default(flags.REPEATS)]


class OnStore(Shared, total=False):
    memory_limit: Annotated[flags.MemoryLimit, Default(MEMORY_LIMIT)]


class RunningOnStore(Running, OnStore, total=False):
    pass


def plan_of(given: Shared, by: str, impressions: int, repeats: int) -> Plan:
    """This checks the flags, before any slow work."""
    return Plan(
        methods=tuple(resolve(given["methods"], by)),
        impressions=impressions,
        repeats=repeats,
        seed=given["seed"],
        options=Options(given["gamma"], given["click_model"]),
    )


def goals_of(given: Shared) -> Goals:
    return Goals(given["target_error"], given["daily_impressions"])


def folder_of(out: PathLike | None) -> Path | None:
    if out is None:
        return None
    check_writable(Path(out))
    return Path(out)


def finish(
    study: Callable[[Runner], Record], command: str, by: str, out: Path | None, given: Shared
) -> Results:
    """Run a study that is prepared, and write its results. Only now is its folder touched."""
    unfinished = Unfinished(out)
    with open_workers(given["jobs"], given["scheduler"]) as workers, claim(out):
        results = publish(study(Runner(workers, unfinished)), command, by, out)
        unfinished.clear()
        return results
