"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def option(metavar: str | None, help: str, *names: str, default: str | bool = True) -> Any:
    """`default` is how the help describes the default, where its value would not say."""
    return Option(*names, metavar=metavar, help=help, show_default=default)


Store = Annotated[Path, Argument(metavar="STORE", help="A folder that `replay import` made.")]
Out = Annotated[Path, option("DIR", "The folder to write to.")]
Metric = Annotated[str | None, option("NAME", "A value column, or clicks.", default="the first")]
Depth = Annotated[int, option("N", "Positions in a ranking; what happened below is dropped.")]
Rankings = Annotated[int, option("N", "Input rankings for each query.")]
Inputs = Annotated[
    Path | None, option("FILE", "Named input rankings for each query.", default="the most shown")
]
MinImpressions = Annotated[int, option("N", "Impressions that an input ranking needs.")]
MinCandidate = Annotated[int, option("N", "Impressions that any other candidate needs.")]
VarianceModel = Annotated[Path | None, option("DIR", "A model from `replay train-variance`.")]
MemoryLimit = Annotated[str, option("SIZE", "Memory for DuckDB; past it, work spills to disk.")]

Methods = Annotated[
    str | None,
    option(
        "A,B",
        "Any of ab, tdm, dirv, dirv-no-var-pred, dirv-no-err-corr and contrast, or your own as "
        "FILE.py:CLASS.",
        default="all that can run",
    ),
]
Impressions = Annotated[int, option("N", "Impressions that each method gets.")]
Repeats = Annotated[int, option("N", "Independent repeats. More give smaller standard errors.")]
Seed = Annotated[int, option("N", "One seed gives one result, on any number of cores.")]
Gamma = Annotated[float, option("X", "DIRV's weight on showing the input rankings themselves.")]
ClickModel = Annotated[str, option("NAME", "DIRV's click model: cascade or pbm.")]
TargetError = Annotated[
    float | None, option("X", "The error at which traffic is compared.", default="A/B's final one")
]
Jobs = Annotated[int | None, option("N", "Cores to use.", default="all")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the Dask cluster at this address.")]
