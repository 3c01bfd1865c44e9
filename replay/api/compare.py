"""`replay compare`."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from replay.api.output import claim, publish
from replay.api.plan_file import with_plan
from replay.api.types import Guardrails, Names, PathLike, Tables, Time
from replay.errors import check_choice, check_unused
from replay.live.compare.question import (
    Question,
    Splits,
    parse_day,
    parse_limits,
    parse_names,
    parse_splits,
)
from replay.live.compare.read_out import read_out
from replay.live.compare.scope import scope_of
from replay.report.display import Results
from replay.results.record import Record
from replay.store import views
from replay.store.filtering import parse_time
from replay.store.manifest import Store
from replay.system.database import MEMORY_LIMIT
from replay.system.progress import progress
from replay.trials import SCHEDULE


def _folders(given: PathLike | Sequence[PathLike] | None) -> list[str]:
    """A pattern stands for the folders that it matches."""
    folders = []
    for path in map(str, [given] if isinstance(given, str | os.PathLike) else given or ()):
        matches = [] if Path(path).exists() else sorted(glob.glob(path))  # noqa: PTH207
        folders += matches or [path]
    return folders


@with_plan("compare")
def compare(
    store: PathLike,
    out: PathLike | None = None,
    *,
    control: str | None = None,
    rankers: Names = None,
    metric: Names = None,
    inputs: Tables = None,
    per: str | None = None,
    split: Splits = None,
    since: Time = None,
    until: Time = None,
    where: str | None = None,
    cap: float | None = None,
    lift: float = Question.lift,
    anytime: bool | None = None,
    daily_impressions: float | None = None,
    by: str = "ranker",
    methods: Names = None,
    parts: bool | None = None,
    memory_limit: str = MEMORY_LIMIT,
    at_most: Guardrails = None,
    at_least: Guardrails = None,
    segment: Names = None,
    past: PathLike | Sequence[PathLike] | None = None,
    ends: Time = None,
    trust: str | None = None,
    plan: PathLike | None = None,
) -> Results:
    """Read out a test: which ranker won, by how much, and whether the log can be trusted.

    On a log without two rankers, it plans a test. docs/checks.md explains the answer.

    Args:
        store: A folder that `replay import` made.
        out: A folder for the report and summary.json and, by query, the next schedule.
        control: The ranker to compare with. By default it is the one that was logged, or is named,
            as the control.
        rankers: Compare only these rankers. By default it is all of them.
        metric: A metric, or a ratio of two. The answer is about the first, which by default is
            `total_revenue` or the only value.
        inputs: Named input rankings, every ranker's lists, or a TREC run. In Python it can also be
            a table, or `{query: {name: items}}`.
        per: What the answer's value is per. By default it is the impression.
        split: The planned shares of the users and, in a ramp, from when. By default they are as
            logged. In Python it can also be a mapping of shares, or of such mappings by their
            start.
        since: The start of the test. What came before is the users' history, for CUPED.
        until: The first moment that does not count.
        where: A condition in SQL that impressions must meet.
        cap: Winsorise each user's totals at this quantile, such as 0.99.
        lift: The lift that a planned test should detect; 0.01 is 1%.
        anytime: Give sequential confidence intervals, which hold however often you look, or
            intervals for this look alone. By default they are sequential until the test's planned
            end.
        daily_impressions: The daily traffic of one test, by which times are also given in days.
        by: Compare whole rankers, or find the best input ranking for each query.
        methods: By query, the method that reads the log. By default it is the one that `Trial`
            logged if that adapts, and else `learned`.
        parts: Decompose the lift by its causes, as is done by default.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.
        at_most: A guardrail: a metric's highest bearable lift. In Python it can also be a mapping
            to fractions.
        at_least: A guardrail: a metric's lowest bearable lift. In Python it can also be a mapping
            to fractions.
        segment: Give the lift for each value of this column.
        past: The results of an earlier test, by which `decomposed` is judged; or a pattern.
        ends: The test's last day, if that was fixed before it began.
        trust: Let `decomposed` name a likely winner without past tests.
        plan: A TOML file that gives any of the other arguments. Those given here go first.

    Returns:
        `Results`. Only `summary["answer"]["status"] == "winner"` means that a ranker can be
        launched.

    Raises:
        ReplayError: If an argument does not fit the log, or the store is damaged.

    Example:
        >>> shop = replay.demo("out/shop", by="ranker")
        >>> results = replay.compare("out/shop/store", metric="revenue")
        >>> results.summary["control"]
        'old'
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
                from replay.live.compare.by_query.read_out import read_out_by_query

                method = ",".join(parse_names(methods)) or None
                readout, files[SCHEDULE] = read_out_by_query(scope, inputs, method)
        return publish(Record(readout), "compare", by, out, files)
