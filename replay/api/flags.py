"""How the arguments of the public functions become flags, and keys of a plan file.

An argument's name, type and default are in its function's signature, and its help is under `Args:`
in the docstring. This module has only what Python cannot say, such as whether a flag repeats.
"""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args


@dataclass(frozen=True)
class Flag:
    #: What the help calls its value. A switch has none.
    metavar: str | None = None
    repeatable: bool = False
    positional: bool = False
    #: Whether the command line needs it, though Python has a default.
    required: bool = False
    #: Its spelling, where that is not the argument's name with hyphens.
    spelling: str | None = None
    #: If there are any, another value is refused before the command starts.
    choices: Sequence[str] = ()
    #: Its heading in the help.
    group: str = "Options"
    #: For a switch: another argument, a value of it that the switch cannot go with, and why not.
    refused_with: tuple[str, str, str] | None = None


def _each(names: str, flag: Flag) -> dict[str, Flag]:
    return dict.fromkeys(names.split(), flag)


def _under(group: str, **flags: Flag) -> dict[str, Flag]:
    return {name: replace(flag, group=group) for name, flag in flags.items()}


_FILES = Flag("FILE", repeatable=True)
#: By argument, or by command and argument. A switch or a plain number needs no entry.
_FLAGS = {
    "store": Flag("STORE", positional=True),
    "out": Flag("DIR", required=True),
    **_each("compare.out screen.out inspect.out demo.out", Flag("DIR")),
    **_each("metric control click_model experiment user format", Flag("NAME")),
    **_each("methods features", Flag("A,B")),
    **_each("news log", Flag("STORE")),
    "inputs": _FILES,
    "by": Flag("query|ranker"),
    "variance_model": Flag("PATH"),
    "scheduler": Flag("ADDRESS"),
    "memory_limit": Flag("SIZE"),
    "plan": Flag("FILE"),
    "objective": Flag("rmse|gamma"),
    "letor": Flag("DIR", repeatable=True),
    "world": Flag("WORLD", positional=True),
    "paths": Flag("PATH", repeatable=True, positional=True),
    "report.folder": Flag("DIR", positional=True),
    "screen.inputs": replace(_FILES, required=True),
    "sql.query": Flag("QUERY_OR_NAME", positional=True),
    "sql.format": Flag("NAME", choices=("table", "csv", "json", "spreadsheet")),
    **_under(
        "Which part of the log to read",
        rankers=Flag("A,B"),
        split=Flag("[TIME:]A=80,B=20", repeatable=True),
        since=Flag("TIME"),
        until=Flag("TIME"),
        where=Flag("SQL"),
    ),
    "compare.metric": Flag("NAME|A/B", repeatable=True),
    "compare.methods": Flag("NAME"),
    "compare.format": Flag("text|json", choices=("text", "json")),
    "per": Flag("impression|user"),
    "cap": Flag("QUANTILE"),
    "exit_code": Flag(
        refused_with=("by", "query", "a read-out by query has no single launch to decide")
    ),
    **_under(
        "For a launch",
        at_most=Flag("NAME=5%", repeatable=True),
        at_least=Flag("NAME=-2%", repeatable=True),
        segment=Flag("NAME", repeatable=True),
        past=Flag("DIR", repeatable=True),
        ends=Flag("DATE"),
        trust=Flag("decomposed"),
    ),
    "files": Flag("FILE", repeatable=True, positional=True),
    "import.store": Flag("DIR", required=True),
    "map": Flag("ROLE=COLUMN", repeatable=True),
    "sql": Flag("QUERY"),
    "missing": Flag("zero|mean"),
    "keep": Flag("COLUMN", repeatable=True),
    **_under("Further tables", **_each("items clicks assignments orders", _FILES)),
    **_under(
        "Logs of events",
        click_actions=Flag("NAME", repeatable=True, spelling="--click-action"),
        impression_actions=Flag("NAME", repeatable=True, spelling="--impression-action"),
        value_actions=Flag("NAME", repeatable=True, spelling="--value-action"),
        click_window=Flag("TIME"),
        order_window=Flag("TIME"),
        running_totals=Flag(),
    ),
    **_under(
        "Only if a file is misread",
        **_each("header skip_damaged", Flag()),
        **_each("encoding sheet", Flag("NAME")),
        delimiter=Flag("CHAR"),
        decimal=Flag(".|,"),
        list_separator=Flag("TEXT"),
        time_format=Flag("FORMAT"),
        time_zone=Flag("ZONE"),
        quotes=Flag("doubled|backslash|none"),
        padding=Flag("ID|none"),
    ),
}


@dataclass(frozen=True)
class Argument:
    """All that the command line and a plan file know of one argument."""

    name: str
    default: Any
    #: The types that it takes in Python.
    types: tuple[Any, ...]
    flag: Flag
    help: str

    @property
    def kind(self) -> type:
        """Whatever is not a number or a switch reaches the function as text."""
        return next((kind for kind in (bool, int, float) if kind in self.types), str)

    @property
    def spelling(self) -> str:
        return self.flag.spelling or "--" + self.name.replace("_", "-")

    @property
    def metavar(self) -> str | None:
        return self.flag.metavar or {int: "N", float: "X"}.get(self.kind)


def help_of(function: Callable[..., Any]) -> dict[str, str]:
    """By argument, its entry under `Args:`, without any part that starts with "In Python"."""
    section = re.search(r"(?ms)^Args:\n(.*?)(?:\n\n|\Z)", inspect.getdoc(function) or "")
    entries = re.findall(r"(?ms)^    (\w+): (.*?)(?=^    \w|\Z)", section[1] if section else "")
    return {name: " ".join(text.split()).partition(" In Python")[0] for name, text in entries}


def arguments_of(command: str, function: Callable[..., Any]) -> list[Argument]:
    helps = help_of(function)
    return [
        Argument(
            name,
            parameter.default,
            get_args(parameter.annotation) or (parameter.annotation,),
            _FLAGS.get(f"{command}.{name}") or _FLAGS.get(name, Flag()),
            helps.get(name, ""),
        )
        for name, parameter in inspect.signature(function).parameters.items()
    ]
