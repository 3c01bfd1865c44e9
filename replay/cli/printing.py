"""Printing what a command returns.

A printer's further arguments are flags: the command's own or, with a `Flag`, flags that only the
command line has. It may return an exit status.
"""

import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

import polars as pl

from replay.commands.flags import Details, ExitCode, Flag, Format
from replay.commands.sql import Answer
from replay.errors import ReplayError
from replay.report.display import Results
from replay.report.rows import FORMATS, write_rows
from replay.report.table_2 import table_2_grid
from replay.system.files import as_json


def plain(found: object) -> None:
    print(found)


def results(found: Results, details: Details = False) -> None:
    print(found.details() if details else found)


#: By `answer.status`.
EXIT_CODES = {"winner": 0, "undecided": 10, "blocked": 11, "invalid": 12, "control": 13}


def readout(
    found: Results, details: Details = False, format: Format = "text", exit_code: ExitCode = False
) -> int:
    if format == "json":
        print(as_json(found.summary), end="")
    else:
        results(found, details)
    answer = found.summary["answer"]
    if exit_code and answer["status"] is None:
        remedies = "\n".join(answer["missing"].values())
        raise ReplayError(f"--exit-code needs a decision, and a fact is missing.\n{remedies}")
    return EXIT_CODES[answer["status"]] if exit_code else 0


def inspection(
    found: dict[str, Any], json: Annotated[bool, Flag(None, "Print every field as JSON.")] = False
) -> None:
    print(as_json(found).rstrip() if json else found)


def rows(
    answering: AbstractContextManager[Answer],
    format: Annotated[
        str,
        Flag(
            "NAME",
            "table, csv, json, or spreadsheet: CSV in which text stays text.",
            choices=FORMATS,
        ),
    ] = "table",
) -> None:
    with answering as answer:
        write_rows(answer.rows, format, answer.scratch, sys.stdout)


def paper(found: pl.DataFrame, out: str, log: str | None, simulations: bool) -> None:
    from replay.commands.paper import REPLAY  # It loads numba, which `compare` does without.

    blocks = [table_2_grid(found).text()] if simulations else []
    print("\n\n".join(blocks + ([str(Results.load(Path(out) / REPLAY))] if log else [])))
