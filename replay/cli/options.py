"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from replay.commands import flags


def option(metavar: str | None, help: str, *names: str, default: str | bool = True) -> Any:
    """`default` is how the help describes the default, where its value would not say."""
    return Option(*names, metavar=metavar, help=help, show_default=default)


def as_option(kind: Any, flag: flags.Flag) -> Any:
    return Annotated[flag.typed or kind, option(flag.metavar, flag.help, default=flag.described)]


def shared(name: str) -> Any:
    """The option for one of the flags that `flags` declares."""
    _, flag = flags.declared(flags.OnStore)[name]
    return option(flag.metavar, flag.help, default=flag.described)


Store = Annotated[Path, Argument(metavar="STORE", help="A folder that `replay import` made.")]
Out = Annotated[Path, option("DIR", "The folder to write to.")]
Metric = Annotated[str | None, option("NAME", "A value column, or clicks.", default="the first")]
Depth = Annotated[int, option("N", "Positions in a ranking; what happened below is dropped.")]
AnyDepth = Annotated[
    int | None, option("N", "Positions in a ranking.", default="3; by ranker, all")
]
Details = Annotated[bool, option(None, "Print every table, and not only the answer.", "--details")]
Lift = Annotated[float, option("X", "The lift that a test should find; 0.01 is 1%.")]
By = Annotated[str, option("query|ranker", "Compare rankings for each query, or whole rankers.")]
Rankings = Annotated[int, option("N", "Input rankings for each query.")]
Inputs = Annotated[
    list[Path] | None,
    option("FILE", "Named input rankings, or a TREC run; repeatable.", default="the most shown"),
]
MinImpressions = Annotated[int, option("N", "Impressions that an input ranking needs.")]
MinCandidate = Annotated[int, option("N", "Impressions that any other candidate needs.")]
VarianceModel = Annotated[Path | None, option("DIR", "A model from `replay train-variance`.")]
MemoryLimit = Annotated[str, shared("memory_limit")]
Repeats = Annotated[int, shared("repeats")]
Seed = Annotated[int, shared("seed")]
Jobs = Annotated[int | None, shared("jobs")]
Scheduler = Annotated[str | None, shared("scheduler")]


def show(results: Any, details: bool) -> None:
    print(results.details() if details else results)
