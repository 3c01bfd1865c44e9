"""The command that reads out a test. Arguments are named as in the Python API."""

from pathlib import Path
from typing import Annotated

import replay
from replay.cli import options as o
from replay.cli.options import option


def compare(
    store: o.Store,
    out: Annotated[Path | None, option("DIR", "Write the report and summary.json here.")] = None,
    control: Annotated[
        str | None, option("NAME", "The ranker to compare with.", default="by its name")
    ] = None,
    rankers: Annotated[str | None, option("A,B", "Compare only these.", default="all")] = None,
    metric: Annotated[
        list[str] | None,
        option("NAME", "Repeatable. The answer is about the first.", default="all"),
    ] = None,
    inputs: Annotated[
        list[Path] | None, option("FILE", "Every ranker's lists, or a TREC run; repeatable.")
    ] = None,
    per: Annotated[
        str | None,
        option("impression|user", "What the answer's value is per.", default="impression"),
    ] = None,
    split: Annotated[str | None, option("A=80,B=20", "The planned shares of the users.")] = None,
    since: Annotated[
        str | None, option("TIME", "The start of the test. What came before is history.")
    ] = None,
    until: Annotated[str | None, option("TIME", "The first moment after the test.")] = None,
    where: Annotated[str | None, option("SQL", "A condition that impressions must meet.")] = None,
    cap: Annotated[
        float | None, option("QUANTILE", "Limit each user's totals to this, such as 0.99.")
    ] = None,
    lift: o.Lift = 0.01,
    anytime: Annotated[
        bool, option(None, "Intervals that hold however often you look.", "--anytime")
    ] = False,
    daily_impressions: Annotated[
        float | None, option("N", "The test's traffic, to give times in days.", default="as logged")
    ] = None,
    by: o.By = "ranker",
    methods: Annotated[
        str | None, option("NAME", "By query: the method that reads the log.", default="contrast")
    ] = None,
    memory_limit: o.MemoryLimit = "1GB",
    details: o.Details = False,
) -> None:
    """Say which ranker won a test, or plan a test."""
    arguments = {name: value for name, value in locals().items() if name != "details"}
    o.show(replay.compare(**arguments), details)
