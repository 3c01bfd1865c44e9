"""The result of `replay sql`, as a table, CSV or JSON."""

import datetime
import decimal
import json
import math
import re
from collections.abc import Callable
from itertools import chain
from typing import Any, TextIO

import polars as pl

from replay.notices import logger
from replay.report.grid import Grid

TABLE_ROWS = 1000
_BREAKS = re.compile('[",;\x00-\x1f\x85\u2028\u2029]')


def _plain(value: Any) -> Any:
    """A value that JSON can hold."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, decimal.Decimal):  # DuckDB gives sums of whole numbers this type.
        return int(value) if value == value.to_integral_value() else float(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _text(value: Any) -> str:
    value = value if isinstance(value, float) and math.isinf(value) else _plain(value)
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)


def _short(value: Any) -> str:
    if isinstance(value, float) and math.isfinite(value):
        return f"{value:.1f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"
    return _text(value)


def _for_spreadsheet(value: Any) -> str:
    """An apostrophe keeps a cell text, where it would be run as a formula or read as a number."""
    is_risky = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@＝＋－＠0123456789")
    return ("'" if is_risky else "") + _text(value)


def write_table(frame: pl.DataFrame, file: TextIO) -> None:
    words = [index for index, kind in enumerate(frame.dtypes) if not kind.is_numeric()]
    rows = [[*map(_short, row)] for row in frame.head(TABLE_ROWS).iter_rows()]
    print(Grid(frame.columns, rows, words).text(), file=file)
    if len(frame) > TABLE_ROWS:
        logger.warning(f"These are {TABLE_ROWS:,} of {len(frame):,} rows. --format csv gives all.")


def _quoted(text: str) -> str:
    """Also around what a spreadsheet may take for the end of a row or of a cell."""
    return '"' + text.replace('"', '""') + '"' if _BREAKS.search(text) else text


def write_csv(frame: pl.DataFrame, file: TextIO, cell: Callable[[Any], str] = _text) -> None:
    for row in chain([frame.columns], frame.iter_rows()):
        file.write((",".join(_quoted(cell(value)) for value in row) or '""') + "\n")


def write_spreadsheet(frame: pl.DataFrame, file: TextIO) -> None:
    file.write("\ufeff")  # Without the mark, Excel reads UTF-8 as the system's code page.
    write_csv(frame, file, _for_spreadsheet)


def write_json(frame: pl.DataFrame, file: TextIO) -> None:
    file.write("[")
    for index, row in enumerate(frame.iter_rows(named=True)):
        file.write((",\n " if index else "") + json.dumps(_plain(row), ensure_ascii=False))
    file.write("]\n")


WRITERS: dict[str, Callable[[pl.DataFrame, TextIO], None]] = {
    "table": write_table,
    "csv": write_csv,
    "json": write_json,
    "spreadsheet": write_spreadsheet,
}
