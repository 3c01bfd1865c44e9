"""CSV, TSV and their kin. DuckDB parses them as text, and what it read is then judged."""

import csv
import glob
import os
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

from replay import limits
from replay.column_names import has_role, is_id, is_value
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
from replay.ingest.formats.text import BLOCK, SKIP_IT
from replay.ingest.options import QUOTES, Reading
from replay.ingest.workspace import Workspace
from replay.naming import snake
from replay.system.database import literal, parquet

_DELIMITERS = ("\t", ";", ",", "|")
_BLANKS = " \n\t\u00a0\u3000"
_HOW_QUOTED = "If quotes are plain text, add --quotes none. If they are escaped, --quotes backslash"
_WIDTH = "a field that holds the delimiter may lack quotes. Mend the row, or name the --delimiter"
_TOO_FEW = f"it has too few fields. The file may be cut short: mend it, or {SKIP_IT}."
_OPEN_QUOTE = f"a quoted field does not end. The file may be cut short. {_HOW_QUOTED}"
#: By DuckDB's name for a fault.
_CAUSES = {
    "TOO MANY COLUMNS": f"it has too many fields, so {_WIDTH}. {_HOW_QUOTED}",
    "UNQUOTED VALUE": _OPEN_QUOTE,
}
#: The first cell of a row that has too few fields, and of a line that is added after the last.
#: DuckDB reads that line as a row only if every quoted field has ended.
_CUT, _END = "\x01", "\x02"
_WIDE = 200
#: Every byte but the quote and the line break.
_OTHER_BYTES = bytes(set(range(256)) - set(b'"\n'))


def _rows(text: Path, delimiter: str, reading: Reading) -> Iterator[Row]:
    """The rows that are not empty. They serve to find the header, and to number a row."""
    csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))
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
        known = divided = 0
        for _, cells in islice(_rows(text, delimiter, reading), SAMPLE_ROWS):
            known, divided = max(known, known_names(cells, reading)), divided + (len(cells) > 1)
        return known * reading.header, divided

    return reading.delimiter or max(_DELIMITERS, key=merit)


class _Lines(NamedTuple):
    """What a quick look at a file's lines shows. Most files then need no further check."""

    #: Whether a quoted field could run over a line break, and whether a cell could be too long.
    may_span: bool
    may_be_huge: bool
    #: Those of `_BLANKS` that a cell could have, and whether one could be the \N of databases.
    blanks: str
    has_backslash: bool
    last: bytes

    @classmethod
    def of(cls, text: Path, reading: Reading) -> Self:
        may_span, longest, last, found = False, 0, b"", set[str]()
        with text.open("rb") as file:
            while block := file.read(BLOCK) + file.readline():
                longest, last = max(longest, len(block)), block
                # A search for one byte is much the quickest, and a blank's first byte will do.
                found |= {c for c in {*_BLANKS, "\\"} - found if c.encode()[:1] in block}
                if reading.quotes != "none" and not may_span and b'"' in block:
                    has_odd_line = b'"' in block.translate(None, _OTHER_BYTES).replace(b'""', b"")
                    may_span = has_odd_line or ("\\" in found and b'\\"' in block)
        blanks = "".join(c for c in _BLANKS if c in found and (may_span or c != "\n"))
        last = last[last.rfind(b"\n", 0, -1) + 1 :]
        may_be_huge = may_span or longest > limits.CELL_CHARACTERS
        return cls(may_span, may_be_huge, blanks, "\\" in found, last)

    def trimmed(self, cell: str, width: int) -> str:
        """SQL for a cell without blanks at its ends, or null. `trim` is slow, so only the cells
        that need it get it. In a wide table, planning that test costs more than it saves."""
        bare = f"trim({cell}, {literal(_BLANKS)})"
        if width > _WIDE:
            return f"list_filter([{bare}], lambda x: x NOT IN ('', '\\N'))[1]"
        tests = [f"{at}({cell}, {literal(c)})" for c in self.blanks for at in ("prefix", "suffix")]
        tests += [f"{cell} = '\\N'"] * self.has_backslash
        return f"""CASE WHEN {cell} = '' THEN NULL WHEN {" OR ".join(tests) or "false"}
            THEN nullif(nullif({bare}, ''), '\\N') ELSE {cell} END"""


@dataclass(frozen=True)
class _File:
    workspace: Workspace
    #: The user's file, and our copy of it as UTF-8.
    path: Path
    text: Path
    delimiter: str
    #: The header as it stands in the file, and each column's title and name.
    header: Row
    titles: list[str]
    names: tuple[str, ...]

    def rows(self) -> Iterator[Row]:
        number, header = self.header
        rows = _rows(self.text, self.delimiter, self.workspace.reading)
        return ((n, cells) for n, cells in rows if n > number and cells != header)

    def locate(self, record: int) -> int:
        return next(islice(self.rows(), record - 1, None), (record,))[0]

    def refusal(self, row: int, cause: str) -> ReplayError:
        return ReplayError(f"{self.path}, row {row}: {cause}")

    @property
    def least_fields(self) -> int:
        """Some writers leave out a row's empty last fields. That is taken for the very last one,
        and for any after the last column that says what was shown or clicked."""
        mentioned, names = self.workspace.reading.mentioned, [*map(snake, self.names)]
        needed = [
            number
            for number, name in enumerate(names, 1)
            if has_role(name) or (name in mentioned and not is_value(name))
        ]
        return max(1, min(len(names) - 1, max(needed, default=len(names))))

    def cells(self, lines: _Lines) -> str:
        """SQL for the trimmed cells. Empty ones are null, and so is the \\N of databases."""
        quote, escape = QUOTES[self.workspace.reading.quotes or "doubled"]
        names = [f"c{number}" for number in range(len(self.names))]
        # No cell equals `nullstr`, so that only a field which a row lacks is null.
        source = f"""read_csv({literal(glob.escape(str(self.text.absolute())))},
            columns = {dict.fromkeys(names, "VARCHAR")}, delim = {literal(self.delimiter)},
            quote = {literal(quote)}, escape = {literal(escape)}, skip = {self.header[0]},
            header = false, auto_detect = false, hive_partitioning = false, store_rejects = true,
            null_padding = true, nullstr = '{_CUT}', parallel = {not lines.may_span},
            max_line_size = {limits.LINE_CHARACTERS}, buffer_size = {2 * limits.LINE_CHARACTERS})"""
        is_cut = f"c{self.least_fields - 1} IS NULL AND c0 <> '{_END}'"
        cells = [f"if({is_cut}, '{_CUT}', {lines.trimmed('c0', len(names))}) AS c0"]
        cells += [f"{lines.trimmed(column, len(names))} AS {column}" for column in names[1:]]
        # Files that were joined end to end repeat their header.
        filled = ", ".join(f"coalesce({column}, '')" for column in names)
        joined = f"concat_ws('{_CUT}', {filled})"
        bare = f"regexp_replace({joined}, {literal(f'[{_BLANKS}]')}, '', 'g')"
        header = "".join(c for c in _CUT.join(self.titles) if c not in _BLANKS)
        is_empty = rf"regexp_full_match({bare}, '({_CUT}|\\N)*')"
        says_more = f"NOT {is_empty} AND {bare} <> {literal(header)}"
        # Nearly every row passes on its first cell alone, which is quick to test.
        is_plain = f"""c0 BETWEEN '!' AND '~' AND NOT prefix(c0, '\\')
            AND NOT prefix(c0, {literal(self.titles[0].strip() or _CUT)})"""
        return f"SELECT {', '.join(cells)} FROM {source} WHERE if({is_plain}, true, {says_more})"


def _sample(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    """The first rows. They are all held in memory, so a huge cell is refused as soon as it is met.
    One with a line break may come from an open quote, which is told apart later."""
    for number, cells in islice(rows, SAMPLE_ROWS):
        if any(len(cell) > limits.CELL_CHARACTERS and "\n" not in cell for cell in cells):
            raise huge_cell(f"{path}, row {number}")
        yield number, cells


def _opened(workspace: Workspace, path: Path, text: Path) -> _File:
    reading = workspace.reading
    delimiter = _delimiter(text, reading)
    sample = [*_sample(path, _rows(text, delimiter, reading))]
    row, header = find_header(path, sample, reading)
    below = [cells for number, cells in sample if number > row] or [header]
    # R writes each row's name in a first cell that has no title.
    has_row_names = all(len(cells) == len(header) + 1 for cells in below) and any(
        c[-1] for c in below
    )
    is_named_so = has_row_names and delimiter != "," and len({c[0] for c in below}) == len(below)
    titles = ["row name", *header] if is_named_so else header
    widest = len(below[0]) if titles else max(map(len, below))
    width = max(filled_width(titles), min(len(titles) or widest, widest))
    names = column_names(path, titles, width)
    titles = [*titles, *[""] * width][:width]
    return _File(workspace, path, text, delimiter, (row, header), titles, names)


def _check_rejects(file: _File) -> None:
    db = file.workspace.db
    rejects = db.rows(
        "SELECT line, error_type::VARCHAR, error_message FROM reject_errors "
        f"WHERE trim(csv_line, {literal(_BLANKS + file.delimiter)}) <> '' ORDER BY line LIMIT 1"
    )
    db.execute("DROP TABLE reject_errors; DROP TABLE reject_scans")
    for line, kind, message in rejects:
        if kind == "LINE SIZE OVER MAXIMUM":
            raise file.refusal(line, _OPEN_QUOTE)  # No single line is that long.
        raise file.refusal(line, _CAUSES.get(kind, message))


def _first_row(file: _File, piece: Path, test: str) -> int | None:
    sql = f"SELECT min(file_row_number) + 1 FROM {parquet([piece])} WHERE {test}"
    record = file.workspace.db.value(sql)
    return record and file.locate(record)


def _check_no_rows_swallowed(file: _File, piece: Path) -> None:
    """Two stray quotes make one field of all the rows between them.

    An id or a query is refused if any of its lines could be a row. Other text is refused only if
    each of its lines has just the number of delimiters that swallowed rows would have.
    """
    width, mark = len(file.names), literal(file.delimiter)
    tests = []
    for n, name in enumerate(map(snake, file.names)):
        counts = f"[len(line) - len(replace(line, {mark}, '')) FOR line IN split(c{n}, chr(10))]"
        is_label = is_id(name) or has_role(name) or name in file.workspace.reading.mentioned
        inner = f"list_distinct({counts}[2:-2])"
        fits = f"{counts}[1] = {width - 1 - n} AND {counts}[-1] = {n}"
        fits += f" AND ({inner} = [{width - 1}] OR ({inner} = [] AND {is_label or width > 3}))"
        if is_label or file.delimiter == "\t":
            fits += f" OR list_max({inner}) >= {width - 1}"
        tests.append(f"if(contains(c{n}, chr(10)), {fits}, false)")
    if width > 1 and (row := _first_row(file, piece, f"list_bool_or([{', '.join(tests)}])")):
        raise file.refusal(
            row,
            "a quoted field holds whole rows. If quotes are plain text, add --quotes none. If the "
            "field is meant so, add --quotes doubled",
        )


def _drop_last_line(file: _File, line: bytes, cause: str) -> None:
    """It is what a writer left when it was killed."""
    if not file.workspace.reading.skip_damaged:
        raise file.refusal(deque(file.rows(), 1)[0][0], cause)
    os.truncate(file.text, file.text.stat().st_size - len(line))
    file.workspace.damaged += 1


def _read(file: _File) -> Path:
    workspace, lines = file.workspace, _Lines.of(file.text, file.workspace.reading)
    last, size = lines.last.decode(), file.text.stat().st_size
    fields = next(csv.reader([last], delimiter=file.delimiter), [])
    is_unended = not last.endswith("\n") and not (lines.may_span and last.count('"') % 2)
    if is_unended and filled_width(fields) and len(fields) < len(file.names) and any(file.rows()):
        _drop_last_line(file, lines.last, _TOO_FEW)
        return _read(file)
    if lines.may_span:
        with file.text.open("ab") as text:
            text.write(f"\n{_END}\n".encode())
    piece = workspace.saved_text(file.cells(lines))
    os.truncate(file.text, size)
    _check_rejects(file)
    rows = parquet([piece])
    if lines.may_span and not workspace.db.has_rows(f"FROM {rows} WHERE c0 = '{_END}'"):
        number, cells = deque(_rows(file.text, file.delimiter, workspace.reading), 1)[0]
        if "\n" in cells[-1].removesuffix("\n") or number <= file.header[0]:
            raise file.refusal(number, _OPEN_QUOTE)
        _drop_last_line(file, lines.last, f"{_OPEN_QUOTE}. Or {SKIP_IT}.")
        return _read(file)
    if lines.may_span and workspace.reading.quotes is None:
        _check_no_rows_swallowed(file, piece)
    is_huge = f"greatest(*COLUMNS(*)) > {limits.CELL_CHARACTERS}"
    lengths = f"FROM (SELECT length(COLUMNS(*)) FROM {rows}) WHERE {is_huge}"
    if lines.may_be_huge and workspace.db.has_rows(lengths):
        row = next(n for n, cells in file.rows() if max(map(len, cells)) > limits.CELL_CHARACTERS)
        raise huge_cell(f"{file.path}, row {row}")
    cut = workspace.db.value(f"SELECT count(*) FROM {rows} WHERE c0 = '{_CUT}'")
    if cut and not workspace.reading.skip_damaged:
        raise file.refusal(_first_row(file, piece, f"c0 = '{_CUT}'") or 0, _TOO_FEW)
    workspace.damaged += cut
    if cut or lines.may_span:
        whole = f"FROM {rows} WHERE coalesce(c0, '') NOT IN ('{_CUT}', '{_END}')"
        return workspace.saved_text(whole)
    return piece


def stage(workspace: Workspace, path: Path, text: Path) -> Staged:
    """`text` is our own copy of the file, as UTF-8."""
    file = _opened(workspace, path, text)
    semicolons = file.delimiter == ";"
    return Staged([_read(file)], file.names, True, semicolons=semicolons, locate=file.locate)
