"""CSV, TSV and their kin.

DuckDB parses them, strictly and as text. What it refuses goes through the standard library, which
either names the row at fault or writes the rows again in a form that DuckDB takes.
"""

import csv
import glob
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from replay import limits
from replay.errors import ReplayError
from replay.notices import counted, logger
from replay.reading.decoding import as_utf8, count_lines, marks_in, read_lines
from replay.reading.header import SAMPLE_ROWS, Header, Row, known_names
from replay.reading.options import Reading
from replay.reading.staged import PLAINLY, Staged
from replay.reading.workspace import Workspace
from replay.system.database import batches, is_resource_error, literal, one_row, parquet

_DELIMITERS = ("\t", ";", ",", "|")
_BLANKS = " \r\n\t\u00a0\u3000"
#: The delimiter is judged by this much of each line.
_SAMPLE_CHARACTERS = 2**18
_BATCH_ROWS = 100_000
#: Backslash escapes, as standard CSV writes the same characters.
_UNESCAPED = {'\\"': '""', "\\\\": "\\"}


class Dialect(NamedTuple):
    delimiter: str = ","
    #: What comes before a quote inside quotes. Many TSV writers never quote, and then it is empty.
    escape: str = '"'
    #: Whether a cell may be padded with anything but spaces.
    has_blanks: bool = True

    @property
    def quote(self) -> str:
        return '"' if self.escape else ""


def _rows(path: Path, lines: Iterable[str], dialect: Dialect, strict: bool = True) -> Iterator[Row]:
    """The rows that are not empty."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_CHARACTERS))
    if dialect.escape == "\\":
        lines = (re.sub(r'\\["\\]', lambda found: _UNESCAPED[found[0]], line) for line in lines)
    reader = csv.reader(
        lines,
        delimiter=dialect.delimiter,
        quoting=csv.QUOTE_MINIMAL if dialect.escape else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=strict,
    )
    start = 1
    try:
        for cells in reader:
            is_empty = not any(cells) or not (cells[0].strip() or "".join(cells).strip())
            if not is_empty and not (start == 1 and cells[0].startswith("sep=")):
                yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise ReplayError(
            f"{path}, row {start}: a quoted field does not end properly ({error}). The file may "
            "be cut short. A quote inside a quoted field must be doubled."
        ) from None


def _delimiter(path: Path, lines: list[str], reading: Reading) -> str:
    """The one that gives a header of usual names or, failing that, the most even rows."""
    declared = re.fullmatch(r"sep=(.)\s*", lines[0]) if lines else None

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in _rows(path, lines, Dialect(delimiter), strict=False)]
        widths = Counter(len(cells) for cells in rows)
        count, width = max(((count, width) for width, count in widths.items()), default=(0, 0))
        known = max((known_names(cells, reading) for cells in rows), default=0)
        return known * reading.header, count * (width > 1)

    return reading.delimiter or (declared[1] if declared else max(_DELIMITERS, key=merit))


def _parse(workspace: Workspace, text: Path, header: Header, dialect: Dialect, more: str) -> Path:
    """Cells are trimmed, and empty ones are null. So is \\N, which databases write for null."""
    names = [f"c{number}" for number in range(len(header.names))]
    padded = "true" if dialect.has_blanks else "{0} < '!' OR ends_with({0}, ' ')"
    cells = [
        f"CASE WHEN {padded.format(c)} OR {c} = '\\N' THEN nullif(nullif("
        f"trim({c}, {literal(_BLANKS)}), ''), '\\N') ELSE {c} END AS {c}"
        for c in names
    ]
    titles = [cell.strip() or None for cell in header.cells]
    same = [f"{c} IS NOT DISTINCT FROM {literal(t)}" for c, t in zip(names, titles, strict=False)]
    options = (
        f"columns = {dict.fromkeys(names, 'VARCHAR')}, delim = {literal(dialect.delimiter)}, "
        f"quote = {literal(dialect.quote)}, escape = {literal(dialect.escape)}, "
        f"auto_detect = false, strict_mode = true, hive_partitioning = false, {more}"
    )
    source = f"read_csv({literal(glob.escape(str(text.absolute())))}, {options})"
    sql = (
        f"FROM (SELECT {', '.join(cells)} FROM {source}) "
        f"WHERE coalesce({', '.join(names)}) NOT NULL AND NOT ({' AND '.join(same) or 'false'})"
    )
    # Arrow writes text in order faster than DuckDB does, and in half the memory.
    with (
        batches(workspace.connection, sql, _BATCH_ROWS) as rows,
        pq.ParquetWriter(path := workspace.scratch_file(), rows.schema, **PLAINLY) as file,
        nullcontext(lambda f, *a: f(*a)) as start,
    ):
        for batch in rows:
            start(file.write_batch, batch)
    return path


def stage_rows(
    workspace: Workspace, header: Header, records: Callable[[], Iterator[Row]]
) -> Staged:
    """Rows from Python, by way of a plain CSV file."""
    with (text := workspace.scratch_file()).open("w", encoding="utf-8", newline="") as file:
        write = csv.writer(file, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow
        room = 4 * max((write(cells) for _, cells in records()), default=0) + 2**20
    sizes = f"header = false, max_line_size = {room}, buffer_size = {2 * room}"
    piece = _parse(workspace, text, header, Dialect(), sizes)
    text.unlink()
    return _staged(piece, header, records)


def _staged(piece: Path, header: Header, records: Callable[[], Iterator[Row]]) -> Staged:
    return Staged(
        [piece], header.names, True, locate=lambda n: next(islice(records(), n - 1, n))[0]
    )


def _stage(
    workspace: Workspace, path: Path, encoding: str, text: Path | None, dialect: Dialect
) -> tuple[Header, Staged]:
    """`text` is the file as UTF-8, if DuckDB may read it."""

    def rows() -> Iterator[Row]:
        return _rows(path, read_lines(path, encoding), dialect)

    def records() -> Iterator[Row]:
        return header.records(path, rows(), pad=False)

    row_names = dialect.delimiter != "," or next(read_lines(path, encoding), "").startswith('"')
    header = Header.find(path, rows(), workspace.reading, row_names)
    if text and next(rows())[0] == 1 and not header.skipped:
        try:
            skip = f"header = false, skip = {header.row}, compression = 'none'"
            return header, _staged(_parse(workspace, text, header, dialect, skip), header, records)
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            if is_resource_error(error):
                raise
    return header, stage_rows(workspace, header, records)


def _spans_lines(workspace: Workspace, text: Path, header: Header, staged: Staged) -> bool:
    with text.open("rb") as file:
        lines = sum(count_lines(block) for block in iter(partial(file.read, 2**20), b""))
        file.seek(-1, 2)
        lines += file.read() != b"\n"
    (rows,) = one_row(workspace.connection, f"SELECT count(*) FROM {parquet(staged.pieces)}")
    sql = f"SELECT bool_or(contains(concat(*COLUMNS(*)), chr(10))) FROM {parquet(staged.pieces)}"
    return lines > rows + header.row and bool(one_row(workspace.connection, sql)[0])


def stage(workspace: Workspace, path: Path, encoding: str) -> Staged:
    first = islice(filter(str.strip, read_lines(path, encoding)), SAMPLE_ROWS)
    lines = [line[:_SAMPLE_CHARACTERS] for line in first]
    delimiter, text = (
        _delimiter(path, lines, workspace.reading),
        as_utf8(path, encoding, workspace.scratch_file()),
    )
    odd, blanks = {"\0", f'{delimiter} "', "\n\ufeff"}, set(_BLANKS[3:]) - {delimiter}
    marks = marks_in(text, ['"', '\\"', *odd, *blanks])
    native, dialect = (
        None if marks & odd else text,
        Dialect(delimiter, has_blanks=bool(marks & blanks)),
    )
    escapes = ['"']
    if '\\"' in marks:
        escapes.append("\\")
    if '"' in marks and delimiter == "\t":
        escapes.append("")
    errors = []
    for escape in escapes:
        try:
            header, staged = _stage(
                workspace, path, encoding, native, dialect._replace(escape=escape)
            )
            break
        except ReplayError as error:
            errors.append(error)
    else:
        raise errors[0]
    # Two stray quotes would make one field of all the lines between them.
    if escape and '"' in marks and _spans_lines(workspace, text, header, staged):
        with suppress(ReplayError):
            header, staged = _stage(workspace, path, encoding, native, dialect._replace(escape=""))
            logger.warning(f"{path}: every line is a whole row, so its quotes are taken as text.")
    if header.skipped:
        logger.info(f"{path}: skipped {counted(header.skipped, 'row')} above the header.")
    return staged._replace(semicolons=delimiter == ";")
