"""What `run`, `forecast` and `simulate` share: their flags, and a study from start to finish."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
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
from replay.study.engine.batch import Plan
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import open_workers
from replay.study.models.variance.lookup import Variances
from replay.study.session import Session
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


class Running(TypedDict, total=False):
    methods: Annotated[
        Methods,
        Flag(
            "A,B",
            "Such as ab, dirv or dirv:gamma=0.1; paper; all; or your own as FILE.py:CLASS.",
            "those of docs/methods.md",
        ),
        Default(None),
    ]
    impressions: Annotated[int, Flag("N", "Impressions that each method gets."), Default(5_000)]
    repeats: Annotated[flags.Repeats, Default(flags.REPEATS)]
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


class RunningOnStore(Running, total=False):
    memory_limit: Annotated[flags.MemoryLimit, Default(MEMORY_LIMIT)]


class Job:
    """A study that was asked for. Making it checks the flags, before any slow work."""

    def __init__(self, command: str, by: str, out: PathLike | None, given: Running) -> None:
        self.command, self.by, self.given = command, by, given
        self.plan = Plan(
            methods=tuple(resolve(given["methods"], by)),
            impressions=given["impressions"],
            repeats=given["repeats"],
            seed=given["seed"],
            options=Options(given["gamma"], given["click_model"]),
        )
        self.out = None if out is None else Path(out)
        if self.out is not None:
            check_writable(self.out)

    def do(self, study: Callable[[Session], Record]) -> Results:
        given, unfinished = self.given, Unfinished(self.out)
        with (
            open_workers(given["jobs"], given["scheduler"]) as workers,
            ExitStack() as held,
        ):

            @cache
            def claim_folder() -> None:
                held.enter_context(claim(self.out))

            session = Session(
                plan=self.plan,
                workers=workers,
                unfinished=unfinished,
                target_error=given["target_error"],
                daily_impressions=given["daily_impressions"],
                claim_folder=claim_folder,
            )
            results = publish(study(session), self.command, self.by, self.out)
            unfinished.clear()
            return results
