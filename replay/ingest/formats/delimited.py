"""CSV, TSV and their kin. DuckDB parses them, strictly and as text."""

import csv
import glob
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from replay import limits
from replay.errors import ReplayError
from replay.ingest.formats.header import (
    SAMPLE_ROWS,
    Row,
    column_names,
    filled_width,
    find_header,
    huge_cell,
    known_names,
)
from replay.ingest.formats.staged import Staged
from replay.ingest.formats.text import SKIP_IT
from replay.ingest.options import QUOTES, Reading
from replay.ingest.workspace import Workspace
from replay.system.database import literal, parquet

_DELIMITERS = ("\t", ";", ",", "|")
_BLANKS = " \n\t\u00a0\u3000"
_HOW_QUOTED = "If quotes are plain text, add --quotes none. If they are escaped, --quotes backslash"
_WIDTH = "a field that holds the delimiter may lack quotes. Mend the row, or name the --delimiter"
#: By DuckDB's name for a fault.
_CAUSES = {
    "MISSING COLUMNS": f"it has too few fields. The file may be cut short: mend it, or {SKIP_IT}.",
    "TOO MANY COLUMNS": f"it has too many fields, so {_WIDTH}. {_HOW_QUOTED}",
    "UNQUOTED VALUE": f"a quoted field does not end. The file may be cut short. {_HOW_QUOTED}",
}


def _rows(text: Path, delimiter: str, reading: Reading) -> Iterator[Row]:
    """The rows that are not empty. They serve to find the header, and to number a row."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    quote, escape = QUOTES[reading.quotes or "doubled"]
    with text.open(encoding="utf-8") as file:
        rows = csv.reader(
            file,
            delimiter=delimiter,
            quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
            escapechar=escape if escape not in ("", quote) else None,
            skipinitialspace=True,
        )
        yield from ((n, cells) for n, cells in enumerate(rows, 1) if filled_width(cells))


def _delimiter(text: Path, reading: Reading) -> str:
    """The one that gives a header of usual names or, failing that, the most fields in each row."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in islice(_rows(text, delimiter, reading), SAMPLE_ROWS)]
        known = max((known_names(cells, reading) for cells in rows), default=0)
        return known * reading.header, sum(len(cells) > 1 for cells in rows)

    return reading.delimiter or max(_DELIMITERS, key=merit)


def _trimmed(cell: str) -> str:
    """`trim` is slow, and most cells need none."""
    ends_blank = " OR ".join(f"suffix({cell}, {literal(blank)})" for blank in _BLANKS)
    return f"""if({cell} BETWEEN '!' AND '~' AND {cell} <> '\\N' AND NOT ({ends_blank}), {cell},
        nullif(nullif(trim({cell}, {literal(_BLANKS)}), ''), '\\N'))"""


def _cells(text: Path, delimiter: str, reading: Reading, skip: int, titles: list[str]) -> str:
    """SQL for the trimmed cells. Empty ones are null, and so is the \\N of databases."""
    quote, escape = QUOTES[reading.quotes or "doubled"]
    names = [f"c{number}" for number in range(len(titles))]
    source = f"""read_csv({literal(glob.escape(str(text.absolute())))},
        columns = {dict.fromkeys(names, "VARCHAR")}, delim = {literal(delimiter)},
        quote = {literal(quote)}, escape = {literal(escape)}, skip = {skip}, header = false,
        auto_detect = false, hive_partitioning = false, store_rejects = true,
        max_line_size = {limits.CELL_CHARACTERS})"""
    trimmed = (f"{_trimmed(column)} AS {column}" for column in names)
    # Files that were joined end to end repeat their header.
    is_header = " AND ".join(
        f"{_trimmed(c)} IS NOT DISTINCT FROM {literal(title.strip() or None)}"
        for c, title in zip(names, titles, strict=True)
    )
    says_more = f"coalesce({', '.join(map(_trimmed, names))}) NOT NULL AND NOT ({is_header})"
    # Nearly every row passes on its first cell alone, which is quick to test.
    is_plain = f"""c0 BETWEEN '!' AND '~' AND NOT prefix(c0, '\\')
        AND NOT prefix(c0, {literal(titles[0].strip())})"""
    return f"SELECT {', '.join(trimmed)} FROM {source} WHERE if({is_plain}, true, {says_more})"


def _check_rejects(workspace: Workspace, path: Path, delimiter: str) -> None:
    db = workspace.db
    rejects = db.rows(
        "SELECT DISTINCT ON (line) line, error_type::VARCHAR, error_message FROM reject_errors "
        f"WHERE trim(csv_line, {literal(_BLANKS + delimiter)}) <> '' ORDER BY line LIMIT 100000"
    )
    db.execute("DROP TABLE reject_errors; DROP TABLE reject_scans")
    for line, kind, message in rejects:
        if kind == "MISSING COLUMNS" and workspace.reading.skip_damaged:
            workspace.damaged += 1
        elif kind == "LINE SIZE OVER MAXIMUM":
            raise huge_cell(f"{path}, row {line}")
        else:
            raise ReplayError(f"{path}, row {line}: {_CAUSES.get(kind, message)}")


def _check_quotes(
    workspace: Workspace, path: Path, piece: Path, delimiter: str, width: int
) -> None:
    """Two stray quotes would make one field of all the rows between them."""
    whole_row = rf"\n([^\n]*\Q{delimiter}\E){{{min(width - 1, 100)}}}[^\n]*\n"
    swallows = f"contains(cell, chr(10)) AND regexp_matches(cell, {literal(whole_row)})"
    cells = f"SELECT unnest([*COLUMNS(*)]) AS cell FROM {parquet([piece])}"
    if workspace.db.has_rows(f"FROM ({cells}) WHERE {swallows}"):
        raise ReplayError(
            f"{path}: a quoted field holds whole rows. If quotes are plain text, add "
            "--quotes none. If the field is meant so, add --quotes doubled"
        )


def stage(workspace: Workspace, path: Path, text: Path) -> Staged:
    """`text` is the file as UTF-8."""
    reading = workspace.reading
    delimiter = _delimiter(text, reading)
    sample = [*islice(_rows(text, delimiter, reading), SAMPLE_ROWS)]
    row, header = find_header(path, sample, reading)
    below = [cells for number, cells in sample if number > row] or [header]
    # R writes each row's name in a first cell that has no title.
    has_row_names = all(len(cells) == len(header) + 1 for cells in below) and any(
        c[-1] for c in below
    )
    is_named_so = has_row_names and delimiter != "," and len({c[0] for c in below}) == len(below)
    titles = ["row name", *header] if is_named_so else header
    width = max(filled_width(titles), min(len(titles) or len(below[0]), len(below[0])))
    names = column_names(path, titles, width)
    piece = workspace.saved(
        _cells(text, delimiter, reading, row, [*titles, *[""] * width][:width]), "uncompressed"
    )
    _check_rejects(workspace, path, delimiter)

    def locate(record: int) -> int:
        rows = (n for n, cells in _rows(text, delimiter, reading) if n > row and cells != header)
        return next(islice(rows, record - 1, None), record)

    if reading.quotes is None and delimiter == "\t":
        _check_quotes(workspace, path, piece, delimiter, width)
    return Staged([piece], names, untyped=True, semicolons=delimiter == ";", locate=locate)
