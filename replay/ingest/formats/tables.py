"""Opening files and data frames as tables. Their content tells their format."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from replay import limits
from replay.errors import ReplayError
from replay.ingest.formats import columnar, delimited, json_records, paths, text, workbook
from replay.ingest.formats.staged import Staged
from replay.ingest.formats.totals import without_totals
from replay.ingest.options import FILENAME
from replay.ingest.workspace import PLACE, Table, Workspace, is_refusal
from replay.notices import counted, logger
from replay.system.database import is_resource_error, literals, name, parquet
from replay.system.files import PathLike

#: A path, a pattern, a Polars, pandas or Arrow table, or a list of those.
Data = PathLike | Any
#: A key in a Parquet file's metadata that marks it as generated.
SYNTHETIC = b"replay.synthetic"
#: A real column with one of these names would hide DuckDB's virtual one.
_HIDING = {"file_index", "file_row_number"}


class Kind(NamedTuple):
    """Files of one kind are read as one table."""

    #: Each column's name, and SQL for it.
    columns: tuple[tuple[str, str], ...]
    types: tuple[str, ...]
    partitions: tuple[str, ...]
    #: As in `Table`: semicolons, untyped and mixed.
    text: tuple[bool, bool, bool]
    named_by: tuple[str, ...]


class Piece(NamedTuple):
    """A Parquet file that is a user's file, or holds rows of one."""

    path: Path
    file: int
    first_row: int
    first_serial: int
    partitions: dict[str, str | None]


def open_tables(workspace: Workspace, data: Data, event_keys: Collection[str] = ()) -> list[Table]:
    """A table for each kind of file among `data` that has rows.

    JSON records with any of `event_keys` stay whole, so that some can be left out unread.
    """
    return open_files(workspace, _files(workspace, data), event_keys)


def open_files(
    workspace: Workspace, files: Iterable[tuple[str, Path, bool]], event_keys: Collection[str]
) -> list[Table]:
    """Each file has a label, a path, and whether it is one of the user's."""
    kinds: dict[Kind, list[Piece]] = defaultdict(list)
    for label, path, real in files:
        if real and path.is_file() and not workspace.is_new(path):
            logger.info(f"{label} is already imported.")
            continue
        file, row = len(workspace.files), 1
        workspace.files.append((label, path if real and path.is_file() else None))
        staged = _stage(workspace, path, label, event_keys)
        if not staged.pieces:
            continue
        if staged.locate:
            workspace.locators[file] = staged.locate
        schema = _describe(workspace, staged.pieces[0], label)[0]
        names = [c + ("#2" if c in PLACE.split(", ") else "") for c in staged.names or schema.names]
        lower = {column.lower() for column in schema.names}
        if lower & _HIDING or len(lower) < len(schema):
            staged = columnar.renumbered(workspace, staged)
            schema = _describe(workspace, staged.pieces[0], label)[0]
        folders, taken = paths.partition_values(path) if real else {}, {n.lower() for n in names}
        partitions = {key: value for key, value in folders.items() if key.lower() not in taken}
        columns = zip(names, map(columnar.mended, schema), strict=True)
        types, of_text = map(str, schema.types), (staged.semicolons, staged.untyped, staged.mixed)
        kind = Kind(tuple(columns), tuple(types), tuple(partitions), of_text, staged.named_by)
        for piece in staged.pieces:
            if rows := _describe(workspace, piece, label)[1]:
                kinds[kind].append(Piece(piece, file, row, workspace.serial + 1, partitions))
                workspace.serial, row = workspace.serial + rows, row + rows
        if row == 1:
            logger.warning(f"{label} has no rows.")
    return [_table(workspace, kind, pieces) for kind, pieces in kinds.items()]


def open_some_tables(
    workspace: Workspace, data: Data, event_keys: Collection[str] = ()
) -> list[Table]:
    """As `open_tables`, but there must be rows, unless a file was imported before."""
    first = len(workspace.files)
    if (tables := open_tables(workspace, data, event_keys)) or workspace.has_met_again:
        return tables
    if first == len(workspace.files):
        raise ReplayError("No file was given. Name at least one.")
    raise ReplayError(f"{workspace.files[first][0]} is empty: it has no rows. Export it again.")


def _files(workspace: Workspace, data: Data) -> Iterable[tuple[str, Path, bool]]:
    found: dict[Path, tuple[str, Path, bool]] = {}
    for entry in data if isinstance(data, list | tuple) else [data]:
        if isinstance(entry, str) or hasattr(entry, "__fspath__"):
            for path in paths.expand(entry):
                is_archive = path.suffix.lower() == ".zip"
                members = text.unzipped(path, workspace.scratch_file) if is_archive else {}
                for member, unpacked in members.items():
                    found[path.resolve() / member] = (f"{path}/{member}", unpacked, True)
                if not members:
                    found[path.resolve()] = (str(path), path, True)
        else:
            from replay.system.frames import as_arrow  # It loads Polars, which files do not need.

            pq.write_table(as_arrow(entry), path := workspace.scratch_file())
            found[path] = (f"the {type(entry).__name__}", path, False)
    return found.values()


def _stage_text(
    workspace: Workspace, path: Path, label: str, event_keys: Collection[str]
) -> Staged | None:
    """From a copy of the file as UTF-8. None if it is empty."""
    reading, has_text = workspace.reading, False
    is_json: bool | None = None

    def mended(block: str) -> str:
        nonlocal is_json
        if reading.skip_damaged:
            block, lines = text.without_damage(block)
            workspace.damaged += lines
        if is_json is None and block.strip():
            is_json = json_records.is_json(block, Path(label))
        return text.with_whole_characters(block) if is_json else block

    with (copy := workspace.scratch_file()).open("wb") as file:
        for block in text.utf8_blocks(path, reading.encoding, mended):
            file.write(block)
            has_text = has_text or bool(block.strip())
    if not has_text:
        return None
    if is_json:
        return json_records.stage(workspace, Path(label), copy, event_keys)
    return without_totals(workspace, label, delimited.stage(workspace, Path(label), copy))


def _stage(workspace: Workspace, given: Path, label: str, event_keys: Collection[str]) -> Staged:
    """A refusal names the user's file, and not a copy of it."""
    if given.is_dir():
        return columnar.stage_delta(workspace, given)
    path = given
    try:
        path = text.unpacked(given, workspace.scratch_file())
        magic = text.first_bytes(path)
        if magic.startswith(b"PAR1"):
            return Staged([path])
        if magic.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
            return columnar.stage_arrow(workspace, path)
        if magic.startswith(b"PK\x03\x04"):
            return without_totals(workspace, label, workbook.stage(workspace, path))
        if re.match(rb"\x80[\x02-\x05]|\x93NUMPY", magic):
            raise ReplayError(
                f"{label} is a pickle or a NumPy file. Loading one can run any code, so it is "
                'never read. Save its table with frame.to_parquet("log.parquet").'
            )
        if staged := _stage_text(workspace, path, label, event_keys):
            return staged
    except ReplayError as error:
        raise ReplayError(str(error).replace(str(path), label)) from None
    if not workspace.reading.skip_damaged:
        raise ReplayError(f"{label} is empty. Export it again, or {text.SKIP_IT}.")
    workspace.damaged += 1
    return Staged([])


def _describe(workspace: Workspace, path: Path, label: str) -> tuple[pa.Schema, int]:
    try:
        with pq.ParquetFile(path) as file:
            schema, metadata = file.schema_arrow, file.metadata
    except (pa.ArrowException, OSError, ValueError) as error:
        raise _damaged(label, error) from None
    if len(schema) > limits.COLUMNS:
        raise ReplayError(f"{label} has {len(schema):,} columns; the limit is {limits.COLUMNS:,}.")
    workspace.synthetic |= SYNTHETIC in (metadata.metadata or {})
    return schema, metadata.num_rows


@contextmanager
def naming_damage(workspace: Workspace) -> Iterator[None]:
    """Damage inside a Parquet file shows only while it is read, and DuckDB may not say where."""
    try:
        yield
    except (duckdb.Error, pa.ArrowException, OSError, UnicodeError) as error:
        if is_resource_error(error) or is_refusal(error) or not workspace.files:
            raise
        for label, path in workspace.files:
            if path and text.first_bytes(path).startswith(b"PAR1"):
                try:
                    workspace.db.row(f"SELECT max(hash(t)) FROM {parquet([path])} t")
                except (duckdb.Error, UnicodeError) as cause:
                    raise _damaged(label, cause) from None
        raise ReplayError(
            f"{workspace.label} could not be imported: {str(error).splitlines()[0]}\n"
            "Check the columns' roles (--map), or convert them with --sql."
        ) from None


def _damaged(label: str, error: Exception) -> ReplayError:
    cause = str(error).splitlines()[0][:300]
    return ReplayError(f"{label} is truncated or damaged ({cause}). Copy or export it again.")


def _table(workspace: Workspace, kind: Kind, pieces: list[Piece]) -> Table:
    def by_piece(values: str) -> str:
        return f"{values}[t.file_index::BIGINT + 1]" if len(pieces) > 1 else f"{values}[1]"

    files = sorted({piece.file for piece in pieces})
    label = workspace.files[files[0]][0]
    if len(files) > 1:
        label += f" (and {counted(len(files) - 1, 'file')} like it)"
    columns = [
        *(f"{sql} AS {name(column)}" for column, sql in kind.columns),
        *(
            f"{by_piece(literals(piece.partitions[key] for piece in pieces))} AS {name(key)}"
            for key in kind.partitions
        ),
        f"{by_piece(str([piece.file for piece in pieces]))} AS __file",
        f"{by_piece(str([piece.first_row for piece in pieces]))} + t.file_row_number AS __row",
        f"{by_piece(str([p.first_serial for p in pieces]))} + t.file_row_number AS __serial",
    ]
    taken = {column.lower() for column in (*dict(kind.columns), *kind.partitions)}
    is_users = workspace.files[files[0]][1] is not None
    if workspace.reading.needs_filename and is_users and FILENAME not in taken:
        labels = literals(workspace.files[piece.file][0] for piece in pieces)
        columns.append(f"{by_piece(labels)} AS {FILENAME}")
    sql = f"SELECT {', '.join(columns)} FROM {parquet(piece.path for piece in pieces)} AS t"
    try:
        return Table(workspace, label, *kind.text, files=len(files)).derive(sql)
    except duckdb.Error as error:
        raise _damaged(label, error) from None
