"""A table that is written in parts, kept as Parquet, and goes to disk once it is large."""

import io
import tempfile
import weakref
from contextlib import ExitStack
from typing import IO, Any, Self

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from replay.system.forks import check_process

IN_MEMORY = 32 * 2**20
#: Parts wait until they have so many rows, or are so many. The writer keeps a description of every
#: row group in memory, so one for each query would grow with the queries.
GROUP_ROWS, GROUP_PARTS = 50_000, 250


class Spill:
    def __init__(self, content: bytes = b"") -> None:
        check_process()
        self._open = ExitStack()
        weakref.finalize(self, self._open.close)
        self._file = self._open.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY))  # noqa: SIM115
        self._file.write(content)
        self._writer: Any = None
        self._waiting: list[pl.DataFrame] = []

    def add(self, rows: pl.DataFrame) -> Self:
        self._waiting.append(rows)
        if len(self._waiting) == GROUP_PARTS or sum(map(len, self._waiting)) >= GROUP_ROWS:
            self._write_waiting()
        return self

    def _write_waiting(self) -> None:
        rows, self._waiting = pl.concat(self._waiting, rechunk=True), []
        table: pa.Table = rows.to_arrow()
        if not self._writer:
            writer = pq.ParquetWriter(
                self._file,
                table.schema,
                compression="zstd",
                use_dictionary=[name for name, kind in rows.schema.items() if not kind.is_float()],
                write_statistics=["query"],
            )
            self._writer = self._open.enter_context(writer)
        self._writer.write_table(table)

    def file(self) -> IO[bytes]:
        """The Parquet file, from its start. No more rows can be added."""
        if self._waiting:
            self._write_waiting()
        if self._writer:
            self._writer.close()
        self._file.seek(0)
        return self._file

    def frame(self) -> pl.DataFrame:
        return pl.read_parquet(io.BytesIO(self.file().read()))

    def first_queries(self, count: int) -> pl.DataFrame:
        """The rows of the first `count` queries, without reading the rest."""
        parts, queries = [], dict[str, None]()
        for batch in pq.ParquetFile(self.file()).iter_batches():
            parts.append(pl.DataFrame(batch))
            queries |= dict.fromkeys(parts[-1]["query"].unique(maintain_order=True))
            if len(queries) > count:
                break
        return pl.concat(parts).filter(pl.col("query").is_in([*queries][:count]))

    def __reduce__(self) -> tuple[Any, ...]:
        return Spill, (self.file().read(),)
