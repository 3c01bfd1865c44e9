"""What every reader gives: Parquet files, and how their text is to be understood."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

#: In SQL and in Python: a typed number that shares a text column, which `typed_number` wrote.
TYPED_NUMBER = r"-?\d+(\.\d+)?e[+-]?\d+"
#: Starts a workbook's formula that has no result.
UNCALCULATED = "\ue000"


class Staged(NamedTuple):
    pieces: list[Path]
    #: The columns' names, where the pieces only number them.
    names: tuple[str, ...] = ()
    #: Whether text may stand for numbers, and whether some of it is typed numbers.
    untyped: bool = False
    mixed: bool = False
    semicolons: bool = False
    #: From a record's number, counting from 1, to its row in the file. It reads the file again.
    locate: Callable[[int], int] | None = None
    #: Of JSON records that stay whole, the keys that may name an event.
    named_by: tuple[str, ...] = ()


def text_of_json(value: str) -> str:
    """SQL for a JSON value as text, with numbers as `typed_number` writes them."""
    text = f"CAST({value} AS VARCHAR)"
    return rf"""CASE WHEN starts_with({text}, '"') OR {text} = 'null' THEN {value} ->> '$'
        WHEN regexp_full_match({text}, '-?\d{{1,15}}\.0') THEN left({text}, -2)
        WHEN regexp_full_match({text}, '-?\d{{16,}}\.\d+|-?[\d.]+e\+?\d\d+')
            THEN printf('%.16e', {text}::DOUBLE)
        WHEN regexp_full_match({text}, '-?\d+\.\d+') THEN {text} || 'e0' ELSE {text} END"""


def typed_number(number: float) -> str:
    """As text that no decimal comma can change: a whole number, or one with an exponent."""
    if isinstance(number, int) or (number.is_integer() and abs(number) < 1e15):
        return str(int(number))
    if abs(number) >= 1e15:
        return f"{number:.16e}"  # The form by which ids with lost digits are known.
    return repr(number) + ("e0" if "." in repr(number) and "e" not in repr(number) else "")
