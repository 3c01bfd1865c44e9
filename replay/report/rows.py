"""The result of `replay sql`, as a table, CSV or JSON. DuckDB writes the last two."""

import re
import shutil
from pathlib import Path
from typing import TextIO

from duckdb import DuckDBPyRelation
from duckdb.sqltypes import DuckDBPyType

from replay.notices import logger
from replay.report.grid import Grid
from replay.system.database import literal, name

TABLE_ROWS = 1000
#: The options of DuckDB's COPY, by format.
_COPY = {
    "csv": "FORMAT csv",
    "json": "FORMAT json, ARRAY true",
    "spreadsheet": "FORMAT csv, FORCE_QUOTE *",
}
#: A spreadsheet would run text that starts so as a formula, or read it as a number.
_RISKY = r"^(\s*[-=+@＝＋－＠0-9])"


def _cell(sql: str, kind: DuckDBPyType, format: str) -> str:
    if kind.id in ("float", "double"):
        is_absent = f"NOT isfinite({sql})" if format == "json" else f"isnan({sql})"
        return f"if({is_absent}, NULL, {sql})"
    if kind.id.startswith("timestamp"):
        return f"replace({sql}::VARCHAR, ' ', 'T')"
    if kind.id in ("list", "array", "struct", "map") and format != "json":
        return f"to_json({sql})::VARCHAR"
    if kind.id in ("varchar", "enum") and format == "spreadsheet":
        return rf"regexp_replace({sql}::VARCHAR, '{_RISKY}', '''\1')"
    return sql


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1f}" if 1e4 <= abs(value) < 1e15 else f"{value:.5g}"
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(value)


def _print_table(rows: DuckDBPyRelation, titles: list[str], file: TextIO) -> None:
    found = rows.limit(TABLE_ROWS + 1).fetchall()
    words = [n for n, kind in enumerate(rows.types) if kind.id in ("varchar", "boolean", "date")]
    print(
        Grid(titles, [[*map(_short, row)] for row in found[:TABLE_ROWS]], words).text(), file=file
    )
    if found[TABLE_ROWS:]:
        logger.warning(f"These are the first {TABLE_ROWS:,} rows. --format csv gives all.")


def write_rows(rows: DuckDBPyRelation, format: str, scratch: Path, file: TextIO) -> None:
    """They pass through a file in `scratch`, and so are never all in memory."""
    titles = rows.columns
    if format == "spreadsheet":
        file.write("\ufeff")  # Without the mark, Excel reads UTF-8 as the system's code page.
        titles = [re.sub(_RISKY, r"'\1", title) for title in titles]
    cells = [
        f"{_cell(f'#{number}', kind, format)} AS {name(title)}"
        for number, (title, kind) in enumerate(zip(titles, rows.types, strict=True), 1)
    ]
    shown = rows.project(", ".join(cells))
    if format == "table":
        _print_table(shown, titles, file)
        return
    shown.query("shown", f"COPY shown TO {literal(str(scratch / 'rows'))} ({_COPY[format]})")
    file.flush()
    with (scratch / "rows").open("rb") as written:
        shutil.copyfileobj(written, file.buffer)
