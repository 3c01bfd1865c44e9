"""TREC run files, whose lines are `query Q0 item rank score tag`."""

import re
from itertools import islice
from pathlib import Path

import polars as pl

from replay.errors import ReplayError
from replay.ingest.formats.text import read_lines
from replay.ingest.workspace import Table, Workspace
from replay.system.database import parquet

_FORM = "A line of a TREC run reads `query Q0 item rank score tag`."
_LINES_AT_ONCE = 500_000


def _is_data(line: str) -> bool:
    return line.strip()[:1] not in ("", "#")


def is_run(path: Path) -> bool:
    """By its ending, or by any of its first lines."""
    if not path.is_file() or {".parquet", ".xlsx", ".arrow", ".zip"} & set(path.suffixes):
        return False
    try:
        lines = [*islice(filter(_is_data, read_lines(path)), 5)]
    except ReplayError:
        return False
    like = re.compile(r"\s*\S+\s+[Qq]?0\s+\S+\s+[-+.\d]+\s+\S.*\s*")
    return bool({".trec", ".run"} & set(path.suffixes)) or any(map(like.fullmatch, lines))


def _parsed(path: Path, lines: list[str], first: int) -> pl.DataFrame:
    fields = pl.col("line").str.extract_all(r"\S+")
    rows = pl.DataFrame({"line": lines}).with_row_index("__row", first)
    rows = rows.filter(pl.col("line").str.contains(r"^\s*[^\s#]")).with_columns(fields=fields)
    names = {"query": 0, "item": 2, "rank": 3, "score": 4, "name": 5}
    rows = rows.with_columns(
        **{name: pl.col("fields").list.get(n, null_on_oob=True) for name, n in names.items()}
    ).cast({"rank": pl.Float64, "score": pl.Float64}, strict=False)
    faults = {
        "it does not have six fields": pl.col("fields").list.len() < 6,
        "its rank is not a number": pl.col("rank").is_null(),
        "its score is not a number": pl.col("score").is_nan().fill_null(True),
    }
    found = [
        (*row, cause)
        for cause, test in faults.items()
        for row in rows.filter(test).head(1).select("__row", "line").rows()
    ]
    if found:
        number, line, cause = min(found, key=lambda fault: fault[0])
        raise ReplayError(f"{path}, line {number}: {cause}: {line.strip()[:80]!r}. {_FORM}")
    return rows.select("__row", *names)


def open_run(workspace: Workspace, path: Path) -> Table:
    """Columns query, item, rank, score, and the tag as `name`."""
    lines, staged = read_lines(path), list[Path]()
    workspace.files.append((str(path), path))
    while some := [*islice(lines, _LINES_AT_ONCE)]:
        rows = _parsed(path, some, 1 + len(staged) * _LINES_AT_ONCE)
        staged.append(workspace.scratch_file())
        rows.write_parquet(staged[-1])
    if not staged:
        raise ReplayError(f"{path} is empty. {_FORM}")
    place = f"{len(workspace.files) - 1} AS __file, __row AS __serial"
    return Table(workspace, str(path)).derive(f"SELECT *, {place} FROM {parquet(staged)}")
