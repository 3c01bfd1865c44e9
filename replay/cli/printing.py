"""Printing what a command returns.

A printer's further arguments are flags: the command's own, or flags that only the command line has.
It may return an exit status.
"""

import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from replay.errors import ReplayError
from replay.system.files import as_json

if TYPE_CHECKING:  # Each command loads only what it needs.
    import polars as pl

    from replay.api.sql import PendingRows
    from replay.report.display import Results

#: By `answer.status`.
EXIT_CODES = {"winner": 0, "undecided": 10, "blocked": 11, "invalid": 12, "control": 13}


def plain(found: object) -> None:
    print(found)


def results(found: "Results", details: bool = False) -> None:
    """Print the answer and its table.

    Args:
        details: Print the further tables too.
    """
    print(found.details() if details else found)


def readout(
    found: "Results", details: bool = False, format: str = "text", exit_code: bool = False
) -> int:
    """Print a read-out, and return the exit status.

    Args:
        details: Print the further tables too.
        format: With json, it prints summary.json.
        exit_code: Exit with 0 for a winner, 10 if undecided, 11 if blocked, 12 if invalid, 13 if
            the control is better, and 2 if a fact is missing.
    """
    if format == "json":
        print(as_json(found.summary), end="")
    else:
        results(found, details)
    answer = found.summary["answer"]
    if exit_code and answer["status"] is None:
        remedies = "\n".join(answer["missing"].values())
        raise ReplayError(f"--exit-code needs a decision, and a fact is missing.\n{remedies}")
    return EXIT_CODES[answer["status"]] if exit_code else 0


def inspection(found: dict[str, Any], json: bool = False) -> None:
    """Print what `inspect` found.

    Args:
        json: Print every field as JSON.
    """
    print(as_json(found).rstrip() if json else found)


def rows(answering: AbstractContextManager["PendingRows"], format: str = "table") -> None:
    """Print a query's rows as they come.

    Args:
        format: table, csv, json, or spreadsheet, which is CSV in which text stays text.
    """
    from replay.report.rows import write_rows

    with answering as answer:
        write_rows(answer.rows, format, answer.scratch, sys.stdout)


def paper(found: "pl.DataFrame", out: str, log: str | None, simulations: bool) -> None:
    from replay.api.paper import REPLAY
    from replay.report.display import Results
    from replay.report.table_2 import table_2_grid

    blocks = [table_2_grid(found).text()] if simulations else []
    print("\n\n".join(blocks + ([str(Results.load(Path(out) / REPLAY))] if log else [])))
