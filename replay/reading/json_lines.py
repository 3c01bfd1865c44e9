"""JSON Lines, and JSON documents that hold a list of records.

Arrow parses blocks of lines against the types seen so far, and guesses none. A block that does not
fit goes through the standard library, which widens the types or names the row at fault.
"""

import copy
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json
import pyarrow.parquet as pq

from replay import limits
from replay.errors import ReplayError
from replay.reading import json_types
from replay.reading.decoding import SKIP_IT, as_utf8, checked_lines, count_lines, read_lines
from replay.reading.staged import PLAINLY, Staged
from replay.reading.workspace import Workspace

#: Bytes in the first block, which gives the types, and in the others.
FIRST_BLOCK, BLOCK = 2**17, 2**23
DECODER = json.JSONDecoder()
_BETWEEN_RECORDS = re.compile(r"[\s,]*")


def is_json(path: Path, encoding: str) -> bool:
    """A file that is named as JSON may start with a stray line, which reading will then name."""
    lines = (line for line in read_lines(path, encoding) if line.strip())
    first = islice(lines, 3 if "json" in "".join(path.suffixes).lower() else 1)
    return any(re.match(r'\s*(\[\s*)?(\{\s*("|\}|$)|(?<=\[)\s*$)', line) for line in first)


def _too_deep(path: Path, line: int) -> ReplayError:
    return ReplayError(
        f"{path}, row {line}: it is nested deeper than the limit of {limits.NESTING}. Flatten it."
    )


def _decode(path: Path, text: str, line: int, start: int = 0) -> tuple[Any, int]:
    try:
        return DECODER.raw_decode(text, start)
    except RecursionError:
        raise _too_deep(path, line) from None
    except json.JSONDecodeError as error:
        raise ReplayError(
            f"{path}, row {line + text.count(chr(10), start, error.pos)}: it is not valid JSON "
            f"({error.msg}). The file may be cut short. Mend the line, or {SKIP_IT}."
        ) from None


def _values_in(path: Path, text: str, line: int) -> Iterator[tuple[int, Any]]:
    """The values in `text` or, if it is a list, its entries; each with the line that it is on."""
    body = text.rstrip()
    is_list = body.lstrip().startswith("[") and body.endswith("]")
    at, counted_to = (body.index("[") + 1 if is_list else 0), 0
    while (at := _BETWEEN_RECORDS.match(body, at).end()) < len(body) - is_list:  # type: ignore[union-attr]
        line += body.count("\n", counted_to, at)
        counted_to = at
        value, at = _decode(path, body, line, at)
        yield line, value


def _document(path: Path, encoding: str) -> str | None:
    """The file's text, unless it has a record to a line."""
    first = next(filter(str.strip, read_lines(path, encoding)))
    if (first.count("{") == first.count("}") > 0 and first.lstrip()[0] == "{") or is_whole(first):
        return None
    parts, size = [], 0
    for line in read_lines(path, encoding):
        parts.append(line)
        if (size := size + len(line)) > limits.DOCUMENT_CHARACTERS:
            raise ReplayError(
                f"{path} is one JSON document, and larger than the limit for those of "
                f"{limits.DOCUMENT_CHARACTERS // 2**20} MiB. Write one record to a line."
            )
    return "".join(parts)


def is_whole(line: str) -> bool:
    try:
        DECODER.decode(line)
    except (ValueError, RecursionError):
        return False
    return True


def _unwrap(value: Any) -> list[Any]:
    """The records in one value: OpenSearch wraps them in responses, hits and bulk actions."""
    if isinstance(value, dict):
        if isinstance(hits := value.get("hits"), dict) and isinstance(hits.get("hits"), list):
            return [record for hit in hits["hits"] for record in _unwrap(hit)]
        if "_source" in value:
            return [value["_source"]]
        if len(value) == 1 and isinstance(value.get("index", value.get("create")), dict):
            return []
    return [value]


def _records(path: Path, texts: Iterable[str], first: int = 1) -> Iterator[tuple[int, Any]]:
    for start, text in enumerate(texts, first):
        for line, value in _values_in(path, text, start):
            for record in _unwrap(value):
                if not isinstance(record, dict):
                    raise ReplayError(f"{path}, row {line}: it is no JSON object. Write {{...}}.")
                yield line, record


def _has_null_line(content: bytes) -> bool:
    """Mostly every line starts with a brace, which is quicker to see."""
    data = np.frombuffer(content, np.uint8)
    starts = data[1:][data[:-1] == ord("\n")]
    return bool((starts != ord("{")).any() and re.search(rb"\n\s*null", content))


class _Parser:
    def __init__(self, path: Path) -> None:
        self.path, self.kind, self.spellings = path, dict[str, Any](), dict[str, str]()

    def in_python(self, texts: Iterable[str], first: int = 1) -> pa.Table:
        texts = [*texts]
        records = [*_records(self.path, texts, first)]
        for line, record in records:
            try:
                json_types.widened(self.kind, record, self.spellings)
            except RecursionError:
                raise _too_deep(self.path, line) from None
            if len(self.spellings) > limits.COLUMNS:
                raise ReplayError(
                    f"{self.path}, row {line}: the records have more fields than the limit of "
                    f"{limits.COLUMNS:,}. Put ids in lists, and not in the names of fields."
                )
        try:
            rows = [json_types.conformed(self.kind, one, self.spellings) for _, one in records]
        except json_types.WouldRound:  # A long id came before the first float of its field.
            return self.in_python(texts, first)
        return pa.Table.from_struct_array(pa.array(rows, json_types.arrow_type(self.kind)))

    def block(self, content: bytes, first: int, encoding: str) -> pa.Table:
        schema = pa.schema(json_types.arrow_type(self.kind))
        strict = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="error")
        # Arrow does not check for a line that is null, nor for bytes that are no text.
        if self.kind and content.lstrip()[:1] == b"{" and not _has_null_line(content):
            with suppress(pa.ArrowException):
                table = pyarrow.json.read_json(pa.BufferReader(content), parse_options=strict)
                table.validate(full=True)
                chunks = (chunk for column in table.columns for chunk in column.chunks)
                if not any(map(json_types.may_be_rounded, chunks)):
                    return table
        lines = (line.decode(errors="replay-nul") for line in content.splitlines())
        return self.in_python(checked_lines(self.path, encoding, lines, first), first)


def _stage_lines(workspace: Workspace, parser: _Parser, encoding: str) -> list[Path]:
    """Blocks that were written before the types last widened are read again."""
    text, written = as_utf8(parser.path, encoding, workspace.scratch_file()), dict[int, Any]()
    write = partial(pq.write_table, use_dictionary=False, **PLAINLY)
    while not written or any(kind != parser.kind for _, kind in written.values()):
        with text.open("rb") as file, nullcontext(lambda f, *a: f(*a)) as start:
            line, size = 1, FIRST_BLOCK
            while content := file.read(size) + file.readline(4 * limits.LINE_CHARACTERS + 4):
                piece, kind = written.get(file.tell()) or (workspace.scratch_file(), None)
                if kind != parser.kind:
                    start(write, parser.block(content, line, encoding), piece)
                    written[file.tell()] = piece, copy.deepcopy(parser.kind)
                line, size = line + count_lines(content), BLOCK
    return [piece for piece, _ in written.values()]


def stage(workspace: Workspace, path: Path, encoding: str) -> Staged:
    parser, document = _Parser(path), _document(path, encoding)
    if document is None:
        pieces = _stage_lines(workspace, parser, encoding)
    else:
        pq.write_table(parser.in_python([document]), (pieces := [workspace.scratch_file()])[0])

    def locate(record: int) -> int:
        texts = [document] if document else read_lines(path, encoding)
        return next(islice(_records(path, texts), record - 1, record))[0]

    return Staged(pieces, untyped=True, mixed=json_types.is_mixed(parser.kind), locate=locate)
