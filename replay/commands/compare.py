"""`replay compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import replay
from replay.analysis.findings import Findings
from replay.analysis.interleaved import is_interleaved, read_interleaved
from replay.analysis.loading import load
from replay.analysis.question import Question, Time, parse_names, parse_split, parse_time
from replay.analysis.readout import Readout
from replay.analysis.scope import check_one_trial, create_scope
from replay.commands.output import claim, publish
from replay.errors import check_choice, check_unused
from replay.reading.tables import Data
from replay.report.display import Results
from replay.results.record import FORMAT, Record
from replay.serving.schedule import SCHEDULE
from replay.store import views
from replay.store.manifest import CLICKS, SYNTHETIC_WARNING, Store
from replay.system.database import MEMORY_LIMIT, Connection
from replay.system.files import PathLike
from replay.system.progress import progress


def _settings(path: PathLike, store: Store, question: Question, by: str) -> dict[str, Any]:
    times = {"since": question.since, "until": question.until}
    return {
        "command": "compare",
        "store": str(path),
        "synthetic": store.synthetic,
        "by": by,
        "metric": question.metric,
        **asdict(question),
        **{name: time and time.isoformat() for name, time in times.items()},
        "version": replay.__version__,
    }


def _by_ranker(
    connection: Connection, store: Store, question: Question, inputs: Data | None
) -> Findings:
    if is_interleaved(connection, store):
        return read_interleaved(connection, store, question)
    with load(connection, store, question, inputs) as loaded:
        return Readout(connection, store, question, loaded).read()


def compare(
    store: PathLike,
    out: PathLike | None = None,
    *,
    control: str | None = None,
    rankers: str | Sequence[str] | None = None,
    metric: str | Sequence[str] | None = None,
    inputs: Data | None = None,
    per: str | None = None,
    split: str | Mapping[str, float] | None = None,
    since: Time | None = None,
    until: Time | None = None,
    where: str | None = None,
    cap: float | None = None,
    lift: float = 0.01,
    anytime: bool = False,
    daily_impressions: float | None = None,
    by: str = "ranker",
    methods: str | Sequence[str] | None = None,
    memory_limit: str = MEMORY_LIMIT,
) -> Results:
    """Read out a test: which ranker won, by how much, and whether the log can be trusted.

    The answer is about the first `metric`. Impressions before `since` are the users' history.
    `inputs` holds every ranker's lists. With `by="query"`, it finds the best input ranking for each
    query, and writes the next schedule into `out`.
    """
    check_choice("--by", by, ("ranker", "query"))
    opened, folder = Store.open(store), None if out is None else Path(out)
    metrics = [opened.metric(name) for name in parse_names(metric)] or [*opened.metrics, CLICKS]
    question = Question(
        metrics=[*dict.fromkeys(metrics)],
        control=control,
        rankers=parse_names(rankers),
        per=per,
        split=parse_split(split),
        since=parse_time("--since", since),
        until=parse_time("--until", until),
        where=where,
        cap=cap,
        lift=lift,
        anytime=anytime,
        daily_impressions=daily_impressions,
    )
    settings = _settings(store, opened, question, by)
    fields: dict[str, Any] = {"best": None}
    files: dict[str, bytes] = {}
    with (
        claim(folder, by == "query"),
        views.read(opened, memory_limit, indexed=False) as connection,
    ):
        with progress("Reading out the test"):
            create_scope(connection, opened, question)
            if by == "ranker":
                check_unused("compare --by ranker", methods=(methods, None))
                check_one_trial(connection, opened)
                findings = _by_ranker(connection, opened, question, inputs)
            else:
                # Only this needs compiled code, which is slow to load.
                from replay.commands.compare_by_query import compare_by_query

                settings["methods"] = [method := ",".join(parse_names(methods)) or "contrast"]
                findings, fields, files[SCHEDULE] = compare_by_query(
                    connection, opened, question, inputs, method
                )
        if opened.synthetic:
            findings.warnings.append(SYNTHETIC_WARNING)
        summary = {"format": FORMAT, "settings": settings, **findings.as_fields(), **fields}
        return publish(Record(summary, {}), folder, files)
