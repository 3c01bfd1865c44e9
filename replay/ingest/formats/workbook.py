"""Spreadsheets in the xlsx format.

openpyxl reads them, since it tells formulas, errors and the zeros of `007` from plain cells.
"""

import datetime
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from replay import limits
from replay.errors import ReplayError, check_choice
from replay.ingest.formats.header import (
    SAMPLE_ROWS,
    Row,
    column_names,
    filled_width,
    find_header,
    huge_cell,
    known_names,
)
from replay.ingest.formats.staged import UNCALCULATED, Staged, typed_number
from replay.ingest.formats.text import check_expansion
from replay.ingest.options import Reading
from replay.ingest.workspace import Workspace
from replay.notices import listed, logger

_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    KeyError,
    ValueError,
    SyntaxError,
    EOFError,
    OSError,
    TypeError,
)


#: A Strict workbook differs from the usual kind in the names of its XML namespaces.
_STRICT = rb"http://purl.oclc.org/ooxml/(spreadsheetml|officeDocument|drawingml)/"


def _text(cell: Any) -> str:
    value, form = cell.value, cell.number_format or ""
    if isinstance(value, datetime.timedelta):
        return typed_number(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return typed_number(value).zfill(len(form) if set(form) == {"0"} and value % 1 == 0 else 0)
    return "" if value is None else str(value)


def _cell(result: Any, formula: Any, calculated: bool) -> str:
    """Programs that write formulas leave their results empty, or 0. `=1+1` may be meant as text."""
    unsaved = result.value is None and result.data_type == "n"
    if formula.data_type != "f" or not (unsaved or (result.value == 0 and not calculated)):
        return _text(result)
    text = str(getattr(formula.value, "text", formula.value))
    return UNCALCULATED + text if re.search("[A-Z]", text) else text


def _rows(results: Any, formulas: Any, calculated: bool = True) -> Iterator[Row]:
    for sheet in (results, formulas):
        sheet.reset_dimensions()  # Some writers declare too small a range.
    for number, pair in enumerate(zip(results.rows, formulas.rows, strict=True), 1):
        cells = [_cell(*both, calculated) for both in zip(*pair, strict=True)]
        if "".join(cells).strip():
            yield number, cells


def _choose_sheet(path: Path, book: Any, reading: Reading) -> str:
    samples = {
        sheet.title: list(islice(_rows(sheet, sheet), SAMPLE_ROWS)) for sheet in book.worksheets
    }
    if reading.sheet is not None:
        check_choice(f"sheet of {path}", reading.sheet, samples)
        return reading.sheet
    filled = [title for title, rows in samples.items() if rows]
    tables = [t for t in filled if any(known_names(cells, reading) for _, cells in samples[t])]
    titles = tables or filled or list(samples)[:1]
    if len(titles) > 1:
        raise ReplayError(f"{path} has tables on sheets {listed(titles)}. Name one with --sheet.")
    if len(filled) > 1:
        logger.info(f"{path}: read sheet {titles[0]!r}. --sheet names another.")
    return titles[0]


def _check_cells(path: Path, part: IO[bytes]) -> None:
    """openpyxl holds a cell several times over, so a huge one is found before it gets there."""
    previous = b""
    while block := part.read(limits.CELL_CHARACTERS):
        if len(block) == limits.CELL_CHARACTERS and b"<" not in block:
            rows = re.findall(rb'<(?:\w+:)?row r="(\d+)"', previous)
            raise huge_cell(f"{path}, row {int(rows[-1])}" if rows else str(path))
        previous = block


def _usual_kind(path: Path) -> tuple[bytes, bool]:
    """The workbook with the usual namespaces, and whether its formulas have been calculated."""
    with zipfile.ZipFile(path) as archive:
        check_expansion(path, sum(part.file_size for part in archive.infolist()))
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            with archive.open(name) as xml:
                _check_cells(path, xml)
        book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
        calculated = not re.search(rb'fullCalcOnLoad="(1|true)"', book)
        if not re.search(_STRICT, book):
            return path.read_bytes(), calculated
        with zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
            for name in archive.namelist():
                usual = rb"http://schemas.openxmlformats.org/\1/2006/"
                part = re.sub(_STRICT, usual, archive.read(name))
                copy.writestr(name, part.replace(b' conformance="strict"', b""))
    return content.getvalue(), calculated


def _staged(workspace: Workspace, path: Path, rows: list[Row]) -> Staged:
    row, header = find_header(path, rows[:SAMPLE_ROWS], workspace.reading)
    below = [(number, cells) for number, cells in rows if number > row and cells != header]
    width = max(filled_width(cells) for cells in (header, *(cells for _, cells in below)))
    names = column_names(path, header, width)
    columns = {
        f"c{n}": pa.array(
            ["".join(cells[n : n + 1]).strip() or None for _, cells in below], pa.string()
        )
        for n in range(width)
    }
    pq.write_table(pa.table(columns), piece := workspace.scratch_file())
    numbers = [number for number, _ in below]
    return Staged(
        [piece], names, untyped=True, mixed=True, locate=lambda record: numbers[record - 1]
    )


def stage(workspace: Workspace, path: Path) -> Staged:
    """The one sheet that holds a table."""
    import openpyxl  # It is slow to load, and most commands read no workbook.

    try:
        content, calculated = _usual_kind(path)
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter.
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved)
                for saved in (True, False)
            ]
        title = _choose_sheet(path, books[0], workspace.reading)
        rows = [*_rows(books[0][title], books[1][title], calculated)]
    except _DAMAGE as error:
        raise ReplayError(
            f"{path} is not a whole xlsx workbook ({error}). Save it again or, if it is an "
            "archive, give it the ending .zip."
        ) from None
    return _staged(workspace, path, rows)
