"""`replay compare`."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from replay.commands import flags
from replay.commands.flags import Flag, Names
from replay.commands.output import claim, publish
from replay.commands.plan import with_plan
from replay.compare.question import (
    Limits,
    Question,
    parse_day,
    parse_limits,
    parse_names,
    parse_splits,
)
from replay.compare.read_out import read_out
from replay.compare.scope import scope_of
from replay.errors import check_choice, check_unused
from replay.report.display import Results
from replay.results.record import Record
from replay.serving.schedule import SCHEDULE
from replay.store import views
from replay.store.filtering import Time, parse_time
from replay.store.manifest import Store
from replay.system.database import MEMORY_LIMIT
from replay.system.files import PathLike
from replay.system.progress import progress

_LAUNCH = "For a launch"


def _for_a_launch(metavar: str, help: str) -> Flag:
    return Flag(metavar, help, repeatable=True, group=_LAUNCH)


def _folders(given: PathLike | Sequence[PathLike] | None) -> list[str]:
    """A pattern stands for the folders that it matches."""
    folders = []
    for path in map(str, [given] if isinstance(given, str | os.PathLike) else given or ()):
        matches = [] if Path(path).exists() else sorted(glob.glob(path))  # noqa: PTH207
        folders += matches or [path]
    return folders


@with_plan("compare")
def compare(
    store: flags.StorePath,
    out: flags.OptionalOut = None,
    *,
    control: flags.Control = None,
    rankers: flags.Rankers = None,
    metric: Annotated[
        Names,
        Flag(
            "NAME|A/B",
            "The answer is about the first.",
            "total_revenue, or the only value",
            repeatable=True,
        ),
    ] = None,
    inputs: flags.Inputs = None,
    per: Annotated[
        str | None, Flag("impression|user", "What the answer's value is per.", "impression")
    ] = None,
    split: flags.Split = None,
    since: flags.Since = None,
    until: flags.Until = None,
    where: flags.Where = None,
    cap: Annotated[
        float | None, Flag("QUANTILE", "Limit each user's totals to this, such as 0.99.")
    ] = None,
    lift: flags.Lift = Question.lift,
    anytime: Annotated[
        bool | None,
        Flag(
            None,
            "Intervals that hold however often you look, or for this look alone.",
            "any-time, until --ends",
        ),
    ] = None,
    daily_impressions: flags.DailyImpressions = None,
    by: flags.By = "ranker",
    methods: Annotated[
        Names,
        Flag("NAME", "By query: the method that reads the log.", "as Trial logged, or learned"),
    ] = None,
    parts: Annotated[bool | None, Flag(None, "Split the lift by cause.", "yes")] = None,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
    at_most: Annotated[
        Limits, _for_a_launch("NAME=5%", "A metric's highest bearable lift.")
    ] = None,
    at_least: Annotated[
        Limits, _for_a_launch("NAME=-2%", "A metric's lowest bearable lift.")
    ] = None,
    segment: Annotated[
        Names, _for_a_launch("NAME", "Give the lift for each of its values.")
    ] = None,
    past: Annotated[
        PathLike | Sequence[PathLike] | None,
        _for_a_launch("DIR", "Results of an earlier test, to judge decomposed by; or a pattern."),
    ] = None,
    ends: Annotated[
        Time | None, Flag("DATE", "The test's last day, fixed before it began.", group=_LAUNCH)
    ] = None,
    trust: Annotated[
        str | None, Flag("decomposed", "Let it name a likely winner without --past.", group=_LAUNCH)
    ] = None,
    plan: flags.Plan = None,
) -> Results:
    """Read out a test: which ranker won, by how much, and whether the log can be trusted.

    The answer is about the first `metric`. Impressions before `since` are the users' history.
    `inputs` holds every ranker's lists. With `by="query"`, it finds the best input ranking for each
    query, and writes the next schedule into `out`. `at_most` and `at_least` give lifts by metric,
    as fractions. A ramp's `split` gives shares by their start. `plan` is a TOML file whose table
    `[compare]` gives any of the other arguments.
    """
    check_choice("--by", by, ("ranker", "query"))
    opened = Store.open(store)
    question = Question(
        metrics=parse_names(metric),
        control=control,
        rankers=parse_names(rankers),
        per=per,
        splits=parse_splits(split),
        since=parse_time("--since", since),
        until=parse_time("--until", until),
        ends=parse_day("--ends", ends),
        where=where,
        cap=cap,
        lift=lift,
        anytime=anytime,
        daily_impressions=daily_impressions,
        at_most=parse_limits("--at-most", at_most),
        at_least=parse_limits("--at-least", at_least),
        segments=parse_names(segment),
        past=_folders(past),
        trust=trust,
    )
    files: dict[str, bytes] = {}
    with (
        claim(out, with_schedule=by == "query"),
        views.read(opened, memory_limit, indexed=False) as db,
    ):
        with progress("Reading out the test"):
            scope = scope_of(db, opened, question)
            if by == "ranker":
                check_unused("compare --by ranker", methods=(methods, None))
                readout = read_out(scope, inputs, parts is not False)
            else:
                # Only this needs compiled code, which is slow to load.
                from replay.compare.by_query.read_out import read_out_by_query

                method = ",".join(parse_names(methods)) or None
                readout, files[SCHEDULE] = read_out_by_query(scope, inputs, method)
        return publish(Record(readout), "compare", by, out, files)
