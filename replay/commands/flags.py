"""Declaring flags. A command's Python signature is the one place where its flags stand: the
argument gives the name and the default, and a `Flag` in its annotation gives the help.

The flags that several commands share are here.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from replay.compare.question import Splits
from replay.ingest.formats.tables import Data
from replay.store.filtering import Time
from replay.system.files import PathLike

Command = TypeVar("Command", bound=Callable[..., Any])


@dataclass(frozen=True)
class Flag:
    #: What the help calls its value. A switch has none.
    metavar: str | None
    help: str
    #: How the help describes the default, where its value would not say.
    shown_default: str | None = None
    repeatable: bool = False
    positional: bool = False
    #: On the command line, though Python has a default.
    required: bool = False
    #: Where it is not the argument's name with hyphens.
    spelling: str | None = None
    #: If given, any other value is refused before the command starts.
    choices: Sequence[str] = ()
    #: Its heading in the help.
    group: str = "Options"
    #: For a switch: another argument, a value of it that the switch cannot go with, and why not.
    refused_with: tuple[str, str, str] | None = None


@dataclass(frozen=True)
class Default:
    """That of a key of a TypedDict, which cannot have one of its own."""

    value: Any


SEED, REPEATS = 0, 30
Names = str | Sequence[str] | None

StorePath = Annotated[
    PathLike, Flag("STORE", "A folder that `replay import` made.", positional=True)
]
_OUT = Flag("DIR", "The folder to write to.", required=True)
Out = Annotated[PathLike | None, _OUT]
OptionalOut = Annotated[PathLike | None, Flag("DIR", "Write the report and summary.json here.")]
Control = Annotated[
    str | None, Flag("NAME", "The ranker to compare with.", "as logged, or by its name")
]
Folder = Annotated[PathLike, _OUT]
Metric = Annotated[str | None, Flag("NAME", "A value column, or clicks.", "the first")]
Depth = Annotated[int, Flag("N", "Positions in a ranking; what happened below is dropped.")]
By = Annotated[str, Flag("query|ranker", "Compare rankings for each query, or whole rankers.")]
Rankings = Annotated[int, Flag("N", "Input rankings for each query.")]
Inputs = Annotated[
    Data | None,
    Flag("FILE", "Named input rankings, every ranker's lists, or a TREC run.", repeatable=True),
]
MinImpressions = Annotated[int, Flag("N", "Impressions that an input ranking needs.")]
MinCandidate = Annotated[int, Flag("N", "Impressions that any other candidate needs.")]
Lift = Annotated[float, Flag("X", "The lift that a test should find; 0.01 is 1%.")]
DailyImpressions = Annotated[
    float | None, Flag("N", "The traffic of one test, to give times in days.")
]
Repeats = Annotated[int, Flag("N", "Independent repeats. More give smaller standard errors.")]
Seed = Annotated[int, Flag("N", "One seed gives one result, on any number of cores.")]
Jobs = Annotated[int | None, Flag("N", "Cores to use.", "all")]
Scheduler = Annotated[str | None, Flag("ADDRESS", "Run on this Dask cluster.")]
MemoryLimit = Annotated[str, Flag("SIZE", "Memory for DuckDB; past it, work spills to disk.")]

Plan = Annotated[PathLike | None, Flag("FILE", "A TOML file of flags. Those given here go first.")]
Details = Annotated[bool, Flag(None, "Print the further tables too.")]
Format = Annotated[
    str, Flag("text|json", "With json, it prints summary.json.", choices=("text", "json"))
]
ExitCode = Annotated[
    bool,
    Flag(
        None,
        "Exit with 0 for a winner, 10 if undecided, 11 if blocked, 12 if invalid, 13 if the "
        "control is better, and 2 if a fact is missing.",
        refused_with=("by", "query", "a read-out by query has no single launch to decide"),
    ),
]

_TEST = "Which part of the log to read"
Rankers = Annotated[Names, Flag("A,B", "Compare only these rankers.", "all", group=_TEST)]
Split = Annotated[
    Splits,
    Flag(
        "[TIME:]A=80,B=20",
        "The planned shares of the users and, in a ramp, from when.",
        "as logged",
        repeatable=True,
        group=_TEST,
    ),
]
Since = Annotated[
    Time | None, Flag("TIME", "The start. For `compare`, what came before is history.", group=_TEST)
]
Until = Annotated[Time | None, Flag("TIME", "The first moment that does not count.", group=_TEST)]
Where = Annotated[str | None, Flag("SQL", "A condition that impressions must meet.", group=_TEST)]


def marked(annotation: Any, kind: type) -> Any:
    """The `Flag` or the `Default` in an annotation."""
    return next(mark for mark in get_args(annotation) if isinstance(mark, kind))


def types_of(annotation: Any) -> tuple[Any, ...]:
    """The types that a flag's argument takes in Python."""
    annotated = get_args(annotation)[0]
    return get_args(annotated) or (annotated,)


def kind_of(annotation: Any) -> type:
    """Whatever is not a number or a switch reaches the function as text."""
    return next((kind for kind in (bool, int, float) if kind in types_of(annotation)), str)


def spelling_of(name: str, annotation: Any) -> str:
    return marked(annotation, Flag).spelling or "--" + name.replace("_", "-")


def with_flags(shared: type, **defaults: Any) -> Callable[[Command], Command]:
    """Spell out a function's `**keywords` as the keys of a TypedDict, with their defaults."""

    def decorate(function: Command) -> Command:
        signature = inspect.signature(function)
        *parameters, _ = signature.parameters.values()
        for name, annotation in get_type_hints(shared, include_extras=True).items():
            default = defaults.get(name, marked(annotation, Default).value)
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, kind, default=default, annotation=annotation))
        signature = signature.replace(parameters=parameters)

        @wraps(function)
        def spelled_out(*arguments: Any, **keywords: Any) -> Any:
            bound = signature.bind(*arguments, **keywords)
            bound.apply_defaults()
            return function(**bound.arguments)

        spelled_out.__signature__ = signature  # type: ignore[attr-defined]
        spelled_out.__annotations__ = {one.name: one.annotation for one in parameters}
        return spelled_out  # type: ignore[return-value]

    return decorate
