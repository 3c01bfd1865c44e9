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
from replay.column_names import is_id, is_known
from replay.errors import ReplayError
from replay.ingest.formats.staged import Staged
from replay.ingest.formats.text import SKIP_IT
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.system.database import Database, Relation, is_resource_error, literal, parquet

#: The column of a record that has not been typed yet.
RECORD = "__record"


def is_json(start: str, path: Path) -> bool:
    starts_so = re.match(r'\ufeff?\s*(\[\s*)?(\{\s*["}]|(?<=\[)\s*\])', start)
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
    """That of all the records. Merging takes much memory, so it gets only as many records as it
    takes to show each field with each of its types."""
    shapes = db.table(
        f"SELECT json_structure({RECORD}) AS shape, any_value({RECORD}) AS json FROM {records} "
        "GROUP BY 1"
    )
    examples = db.table(
        f"""SELECT fullkey, min(s.rowid) AS example FROM {shapes} AS s, json_tree(shape)
        GROUP BY fullkey, type, atom"""
    )
    depth = "len(regexp_extract_all(regexp_replace(fullkey, '\"[^\"]*\"', '', 'g'), '[.[]'))"
    shallow = f"FROM {examples} WHERE {depth} <= {limits.NESTING}"
    if db.value(f"SELECT count(DISTINCT fullkey) - 1 {shallow}") > limits.TEXT_COLUMNS:
        raise ReplayError(
            f"{label}: the records have more fields than the limit of {limits.TEXT_COLUMNS:,}. "
            "Put ids in lists, and not in the names of fields."
        )
    chosen = f"FROM {shapes} WHERE rowid IN (SELECT example FROM {examples})"
    text = db.value(f"SELECT json_group_structure(json) FROM ({chosen})")
    db.execute(f"DROP TABLE {shapes}")
    try:
        return _usable(
            label, json.loads(text or '"NULL"', object_pairs_hook=lambda p: dict(sorted(p)))
        )
    except RecursionError:
        raise ReplayError(
            f"{label} is nested deeper than the limit of {limits.NESTING}. Flatten it."
        ) from None


def _unwrapped(db: Database, records: Relation, first: str) -> Relation:
    """Search engines and trackers wrap records: in responses, hits, batches and bulk actions."""

    def type_at(path: str) -> str | None:
        return next(
            iter(db.column(f"SELECT json_type(json, '{path}') FROM {records} LIMIT 1")), None
        )

    for key, path in (('"hits"', "$.hits.hits"), ('"batch"', "$.batch")):
        if key in first and type_at(path) == "ARRAY" and type_at(f"{path}[0]") in (None, "OBJECT"):
            records = f"(SELECT unnest(json -> '{path}[*]') AS json FROM {records})"
    if ('"_source"' in first or '"hits"' in first) and type_at("$._source") == "OBJECT":
        return f"(SELECT json -> '_source' AS json FROM {records})"
    if re.match(r'\{\s*"(index|create)"\s*:\s*\{', first):
        return f"(FROM {records} WHERE json_keys(json) NOT IN (['index'], ['create']))"
    return records


def _check_no_document(workspace: Workspace, path: Path, records: Relation) -> None:
    """A file's only record may be a whole table, or a data set that is keyed by ids."""
    db, mentioned = workspace.db, workspace.reading.mentioned
    if workspace.reading.sql or db.value(f"SELECT count(*) FROM (FROM {records} LIMIT 2)") != 1:
        return
    fields = db.rows(
        f"SELECT key, type = 'OBJECT', json_keys(value) FROM {records}, json_each({RECORD})"
    )
    keys, inner = [key for key, *_ in fields], [keys for _, _, keys in fields if keys]
    plain = {snake(key) for key, is_object, _ in fields if not is_object}
    by_row = inner and not plain and any("".join(some).isdigit() for some in (keys, inner[0]))
    if by_row or ("data" in keys and {"columns", "schema"} & {*keys}):
        raise ReplayError(
            f"{path} holds a whole table in one JSON object, as pandas writes it by default. Save "
            'the frame with to_parquet, or with to_json(path, orient="records", lines=True).'
        )
    is_keyed = any(re.match(r"\d|.*,", key) for some in (keys, *inner) for key in some)
    if is_keyed and not any(is_known(key) or key in mentioned for key in plain):
        raise ReplayError(
            f"{path} is one JSON object whose keys are ids, and not a list of records. Turn it "
            'into rows in Python, as under "Logs like the paper\'s" in docs/your-data.md.'
        )


class _File:
    """A file's `records`, of which one that is not valid JSON is null."""

    def __init__(self, path: Path, text: Path) -> None:
        self.path, self.text = path, text
        with text.open(encoding="utf-8") as file:
            self.first = next(filter(str.strip, file)).strip()
            following = file.readline()
            # A second line that is a whole record shows the form, even if the first one is cut.
            goes_on = self.first[0] != "[" and re.fullmatch(r'\{\s*".*\}\s*', following)
            self.is_lines = bool(goes_on) or not re.fullmatch(r"\[.*|\{.*(?<!\})", self.first)
            self.first += "" if self.is_lines else following + file.read(2**16)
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
    records = _unwrapped(workspace.db, _whole_records(workspace, file), file.first)
    records = f"(SELECT json AS {RECORD} FROM {records})"
    first = f"SELECT unnest(json_keys({RECORD})) FROM (FROM {records} LIMIT 1)"
    keys = workspace.db.column(first)
    if named_by := tuple(sorted(key for key in keys if snake(key) in event_keys)):
        piece = workspace.saved(f"FROM {records}", "uncompressed")
        return Staged([piece], locate=file.locate, named_by=named_by)
    _check_no_document(workspace, path, records)
    if not (found := _fields(workspace, str(path), records)):
        return Staged([])
    piece = workspace.saved(f"SELECT {found[0]} FROM {records}", "uncompressed")
    return Staged([piece], untyped=True, mixed=found[1], locate=file.locate)
