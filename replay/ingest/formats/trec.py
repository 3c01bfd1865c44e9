"""TREC run files, whose lines are `query Q0 item rank score tag`."""

import re
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from replay.errors import ReplayError
from replay.ingest.formats.text import read_lines, utf8_blocks
from replay.ingest.workspace import Table, Workspace
from replay.system.database import parquet

_FORM = "A line of a TREC run reads `query Q0 item rank score tag`."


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


def open_run(workspace: Workspace, path: Path) -> Table:
    """Columns query, item, score, and the tag as `name`."""
    staged, first = workspace.scratch_file(), 1
    with pq.ParquetWriter(staged, pa.schema({"line": pa.string(), "__row": pa.int64()})) as file:
        for block in utf8_blocks(path):
            lines = block.removesuffix(b"\n").split(b"\n")
            file.write(pa.table([lines, range(first, first + len(lines))], schema=file.schema))
            first += len(lines)
    workspace.files.append((str(path), path))
    table = Table(workspace, str(path)).derive(
        rf"""SELECT line, regexp_extract_all(line, '\S+') AS fields, fields[1] AS query,
            fields[3] AS item, try_cast(fields[5] AS DOUBLE) AS score, fields[6] AS name,
            {len(workspace.files) - 1} AS __file, __row, __row AS __serial
        FROM {parquet([staged])} WHERE regexp_matches(line, '^\s*[^\s#]')"""
    )
    fault = """CASE WHEN name IS NULL THEN 'it does not have six fields'
        WHEN try_cast(fields[4] AS DOUBLE) IS NULL THEN 'its rank is not a number'
        WHEN isnan(score) IS NOT false THEN 'its score is not a number' END"""
    if found := table.aggregate(f"min((__row, line, {fault})) FILTER ({fault} NOT NULL)"):
        number, line, cause = found
        raise ReplayError(f"{path}, line {number}: {cause}: {line.strip()[:80]!r}. {_FORM}")
    return table
