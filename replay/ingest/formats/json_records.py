"""JSON Lines, and JSON documents that hold a list of records.

DuckDB parses them. The types come from all records, and text is never taken for anything else.
"""

import glob
import json
import re
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb

from replay import limits
from replay.errors import ReplayError
from replay.ingest.formats.staged import Staged
from replay.ingest.formats.text import SKIP_IT
from replay.ingest.names import is_id, is_known
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.system.database import Database, Relation, is_resource_error, literal, parquet

#: The column of a record that has not been typed yet.
RECORD = "__record"


def is_json(text: Path, path: Path) -> bool:
    with text.open(encoding="utf-8") as file:
        starts_so = re.match(r'\s*(\[\s*)?(\{\s*["}]|(?<=\[)\s*\])', file.read(4096))
    return bool(starts_so) or bool({".jsonl", ".ndjson"} & {*path.suffixes})


def _usable(label: str, shape: Any, key: str = "", depth: int = 0) -> Any:
    """A JSON structure as SQL can hold it. Where types clash it has "JSON", which becomes text."""
    if depth > limits.NESTING:
        raise RecursionError
    if isinstance(shape, list):
        return [_usable(label, shape[0], key, depth + 1)]
    if not isinstance(shape, dict):
        could_round = shape == "HUGEINT" or (shape == "DOUBLE" and is_id(snake(key)))
        return "JSON" if could_round else shape.replace("NULL", "VARCHAR")
    spellings: dict[str, str] = {}
    for field in filter(None, shape):
        other = spellings.setdefault(field.lower(), field)
        if other != field and is_known(snake(field)):
            raise ReplayError(f"{label} has the keys {other!r} and {field!r}. Write them alike.")
    return {
        field: _usable(label, shape[field], field, depth + 1) for field in spellings.values()
    } or "JSON"


def structure(db: Database, label: str, records: Relation) -> Any:
    """That of all the records. Merging is slow, so one of each shape is merged."""
    shapes = f"SELECT any_value({RECORD}) AS json FROM {records} GROUP BY json_structure({RECORD})"
    text = db.value(f"SELECT json_group_structure(json) FROM ({shapes})")
    if (text or "").count(":") > limits.COLUMNS:
        raise ReplayError(
            f"{label}: the records have more fields than the limit of {limits.COLUMNS:,}. Put ids "
            "in lists, and not in the names of fields."
        )
    try:
        return _usable(
            label, json.loads(text or '"NULL"', object_pairs_hook=lambda p: dict(sorted(p)))
        )
    except RecursionError:
        raise ReplayError(
            f"{label} is nested deeper than the limit of {limits.NESTING}. Flatten it."
        ) from None


def _unwrapped(records: Relation, first: str) -> Relation:
    """A search engine wraps records in responses, in hits and between bulk actions."""
    if re.search(r'"hits"\s*:\s*\{', first):
        records = f"(SELECT unnest(json -> '$.hits.hits[*]') AS json FROM {records})"
    if '"_source"' in first:
        return f"(SELECT json -> '_source' AS json FROM {records})"
    if re.match(r'\{\s*"(index|create)"\s*:\s*\{', first):
        return f"(FROM {records} WHERE json_keys(json) NOT IN (['index'], ['create']))"
    return records


class _File:
    """A file's `records`, of which one that is not valid JSON is null."""

    def __init__(self, path: Path, text: Path) -> None:
        self.path, self.text = path, text
        with text.open(encoding="utf-8") as file:
            self.first = next(filter(str.strip, file)).strip()
            self.is_lines = not re.fullmatch(r"\[.*|\{.*(?<!\})", self.first)
            self.first += "" if self.is_lines else file.read(2**16)
        if not self.is_lines and text.stat().st_size > limits.DOCUMENT_CHARACTERS:
            raise ReplayError(
                f"{path} is one JSON document, and larger than the limit for those of "
                f"{limits.DOCUMENT_CHARACTERS // 2**20} MiB. Write one record to a line."
            )
        form = "'newline_delimited', ignore_errors = true" if self.is_lines else "'auto'"
        size = limits.LINE_CHARACTERS if self.is_lines else limits.DOCUMENT_CHARACTERS
        self.records = f"""read_json_objects({literal(glob.escape(str(text.absolute())))},
            format = {form}, hive_partitioning = false, maximum_object_size = {size})"""

    def locate(self, record: int) -> int:
        """In a document, records go by their numbers."""
        with self.text.open(encoding="utf-8") as file:
            lines = (number for number, line in enumerate(file, 1) if line.strip())
            return next(islice(lines, record - 1, None), record) if self.is_lines else record

    def refusal(self, where: str, cause: str) -> ReplayError:
        return ReplayError(
            f"{self.path}{where}: it is not valid JSON with an object for each record{cause}. The "
            f"file may be cut short. Mend it, or {SKIP_IT}."
        )


def _whole_records(workspace: Workspace, file: _File) -> Relation:
    is_whole = "coalesce(starts_with(json, '{'), false)"
    try:
        damaged = workspace.db.value(f"SELECT count_if(NOT {is_whole}) FROM {file.records}")
    except duckdb.InvalidInputException as error:
        if is_resource_error(error):
            raise
        raise file.refusal("", f" ({str(error).partition(', at ')[2].strip()})") from None
    if damaged and not workspace.reading.skip_damaged:
        numbered = f"SELECT json, row_number() OVER () AS record FROM {file.records}"
        record = workspace.db.value(f"SELECT min(record) FROM ({numbered}) WHERE NOT {is_whole}")
        raise file.refusal(f", row {file.locate(record)}", "")
    workspace.damaged += damaged or 0
    return f"(FROM {file.records} WHERE {is_whole})"


def _fields(workspace: Workspace, label: str, records: Relation) -> tuple[str, bool] | None:
    """SQL for the records' fields, and whether some mix types. None if there are no fields."""
    shape = structure(workspace.db, label, records)
    if not isinstance(shape, dict):
        return None
    fields = json.dumps(shape)
    return f"unnest(json_transform({RECORD}, {literal(fields)}))", '"JSON"' in fields


def expanded(table: Table) -> Table:
    """A table of whole records, with their fields as columns. Only its own rows give the types."""
    if RECORD not in table.columns:
        return table
    fields, mixed = _fields(table.workspace, table.label, table.view) or (
        "NULL AS __nothing",
        False,
    )
    path = table.workspace.saved(f"SELECT {fields}, * EXCLUDE ({RECORD}) FROM {table.view}")
    table = replace(table, untyped=True, mixed=mixed or table.mixed)
    return table.derive(f"FROM {parquet([path])}")


def stage(workspace: Workspace, path: Path, text: Path, event_keys: Collection[str]) -> Staged:
    """`text` is the file as UTF-8. Records that have any of `event_keys` stay whole."""
    file = _File(path, text)
    records = (
        f"(SELECT json AS {RECORD} FROM {_unwrapped(_whole_records(workspace, file), file.first)})"
    )
    first = f"SELECT unnest(json_keys({RECORD})) FROM (FROM {records} LIMIT 1)"
    keys = workspace.db.column(first)
    if named_by := tuple(sorted(key for key in keys if snake(key) in event_keys)):
        piece = workspace.saved(f"FROM {records}", "uncompressed")
        return Staged([piece], locate=file.locate, named_by=named_by)
    if not (found := _fields(workspace, str(path), records)):
        return Staged([])
    piece = workspace.saved(f"SELECT {found[0]} FROM {records}", "uncompressed")
    return Staged([piece], untyped=True, mixed=found[1], locate=file.locate)
