"""Formats that have types: Parquet, Arrow IPC and Delta tables."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from replay.errors import ReplayError
from replay.ingest.formats.staged import Staged
from replay.ingest.workspace import Workspace
from replay.system.database import literal, name

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def _mended(sql: str, kind: pa.DataType, depth: int) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_duration(kind):
        return f"({sql} / {_PER_SECOND[kind.unit]}::DOUBLE)"
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()):
        return f"coalesce(try(decode({sql})), {sql}::VARCHAR)"
    if pa.types.is_struct(kind):
        fields = {f.name: (f"struct_extract({sql}, {literal(f.name)})", f.type) for f in kind}
        inner = {key: _mended(field, of, depth + 1) for key, (field, of) in fields.items()}
        changed = [f"{name(key)} := {new}" for key, new in inner.items() if new != fields[key][0]]
        return f"struct_update({sql}, {', '.join(changed)})" if changed else sql
    if hasattr(kind, "value_type") and not pa.types.is_map(kind):
        entry = _mended(f"__entry{depth}", kind.value_type, depth + 1)
        if entry != f"__entry{depth}":
            return f"list_transform({sql}, lambda __entry{depth}: {entry})"
    return sql


def mended(field: pa.Field) -> str:
    """SQL for a column, with durations as seconds and binary text decoded. DuckDB does neither."""
    return _mended(f"t.{name(field.name)}", field.type, 0)


def _without_views(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind) and kind.value_type == pa.string_view():
        return pa.dictionary(kind.index_type, pa.large_string())
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_without_views(field.type)) for field in kind])
    is_list = (
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )
    if is_list and (inner := _without_views(kind.value_type)) != kind.value_type:
        return pa.large_list(inner)
    return kind


def writable(schema: pa.Schema) -> pa.Schema:
    """Parquet's writer cannot take categories as Polars writes them to Arrow files."""
    fields = [field.with_type(_without_views(field.type)) for field in schema]
    return pa.schema(fields, schema.metadata)


def _written(workspace: Workspace, schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Path:
    plain = writable(schema)
    with pq.ParquetWriter(path := workspace.scratch_file(), plain) as file:
        for batch in batches:
            batch.validate(full=True)
            batch = batch.rename_columns(schema.names)
            file.write_batch(batch if plain == schema else batch.cast(plain))
    return path


def renumbered(workspace: Workspace, staged: Staged) -> Staged:
    """With numbers for the columns' names."""
    pieces = []
    for piece in staged.pieces:
        with pq.ParquetFile(piece) as file:
            fields = [field.with_name(f"c{n}") for n, field in enumerate(file.schema_arrow)]
            pieces.append(_written(workspace, pa.schema(fields), file.iter_batches()))
    return staged._replace(pieces=pieces)


def stage_arrow(workspace: Workspace, path: Path) -> Staged:
    try:
        with pa.memory_map(str(path)) as file:
            if file.read_at(6, 0) != b"ARROW1":
                stream = pa.ipc.open_stream(file)
                return Staged([_written(workspace, stream.schema, stream)])
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(reader.num_record_batches))
            return Staged([_written(workspace, reader.schema, batches)])
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise ReplayError(f"{path} is truncated or damaged ({error}). Export it again.") from None


def stage_delta(workspace: Workspace, path: Path) -> Staged:
    """The table's current rows."""
    try:
        import deltalake
    except ImportError:
        raise ReplayError(
            f"{path} is a Delta table, which needs deltalake. Run pip install '.[delta]' in a "
            "checkout of dirv-replay, or pip install deltalake."
        ) from None
    try:
        query = deltalake.QueryBuilder().register("log", deltalake.DeltaTable(path))
        rows = pa.RecordBatchReader.from_stream(query.execute("SELECT * FROM log"))
        return Staged([_written(workspace, rows.schema, rows)])
    except (deltalake.exceptions.DeltaError, pa.ArrowException) as error:
        cause = str(error).splitlines()[0]
        raise ReplayError(
            f"{path} is no whole Delta table ({cause}). Export it as Parquet."
        ) from None
