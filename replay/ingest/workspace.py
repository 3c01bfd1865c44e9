"""Where files are read: a database, a scratch folder, and the way back from a row to its file."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from duckdb.sqltypes import DuckDBPyType

from replay.errors import ReplayError
from replay.ingest.options import Reading
from replay.notices import listed
from replay.system.database import MEMORY_LIMIT, Database, Relation, connect, literal, name
from replay.system.files import digest, file_digest
from replay.system.scratch import scratch_folder

#: Every table has these beside its own columns: the file's index in `Workspace.files`, the record
#: in that file, and a number that no other row has.
PLACE = "__file, __row, __serial"
#: What stands for the files of a store's earlier imports.
EARLIER = "an earlier import"
#: Batches are small and are gathered by their size, since a cell may be long.
_BATCH_ROWS, _ROW_GROUP_BYTES = 2**11, 2**24
_REFUSAL = re.compile(r"<refused (\d+) (\d+)>(.*)</refused>", re.DOTALL)


@dataclass
class Workspace:
    db: Database
    folder: Path
    reading: Reading
    #: It takes the files' fingerprints while they are read.
    background: Executor
    #: What messages call each file, and where it is if it is a real one.
    files: list[tuple[str, Path | None]] = field(default_factory=list)
    #: By file, what gives a record's row where the two differ.
    locators: dict[int, Callable[[int], int]] = field(default_factory=dict)
    #: The last serial number given out.
    serial: int = 0
    #: Whether a file says of itself that it was generated.
    synthetic: bool = False
    #: Sentences on how the files are read, which an import prints as one line.
    described: list[str] = field(default_factory=list)
    #: How many lines and files --skip-damaged has left out.
    damaged: int = 0
    #: Fingerprints of the files that the store has, and of those that are read now.
    imported: frozenset[str] = frozenset()
    digests: list[Future[str]] = field(default_factory=list)
    has_met_again: bool = False
    #: The user ids, among 0 and -1, that stand for guests.
    nobody: frozenset[str] = frozenset()
    #: By role, the ids such as 7.0 that an earlier release stored with their ending.
    stored_floats: dict[str, Relation] = field(default_factory=dict)
    _names: Iterator[int] = field(default_factory=count)

    @property
    def label(self) -> str:
        """What messages call the first file."""
        return self.files[0][0]

    def scratch_file(self) -> Path:
        return self.folder / f"{next(self._names)}.parquet"

    def is_new(self, path: Path) -> bool:
        """Whether the store lacks this file. Its path counts where a column comes from it."""
        where = path if self.reading.needs_filename else path.parent if "=" in str(path) else ""
        # A file may still be growing, and its fingerprint must not cover more than is read.
        sql, size = self.reading.sql, path.stat().st_size
        found = self.background.submit(lambda: digest(file_digest(path, size), str(where), sql))
        # A new store has nothing to compare it with, so the file is read meanwhile.
        if self.imported and found.result() in self.imported:
            self.has_met_again = True
            return False
        self.digests.append(found)
        return True

    def saved(self, sql: str, compression: str = "snappy") -> Path:
        """A query's rows in their order, as a Parquet file in the scratch folder."""
        path = self.scratch_file()
        options = f"COMPRESSION {compression}, WRITE_BLOOM_FILTER false"
        self.db.execute(f"COPY ({sql}) TO {literal(str(path))} ({options})")
        return path

    def saved_text(self, sql: str) -> Path:
        """As `saved`, for columns of text. Arrow writes those in less than half of DuckDB's time,
        while DuckDB goes on reading."""
        path, group, size = self.scratch_file(), list[pa.RecordBatch](), 0
        with (
            self.db.batches(sql, _BATCH_ROWS) as reader,
            pq.ParquetWriter(
                path,
                reader.schema,
                compression="none",
                write_statistics=False,
                dictionary_pagesize_limit=2**15,  # Ids and times soon give up their dictionary.
            ) as file,
        ):
            for batch in reader:
                group.append(batch)
                if (size := size + batch.get_total_buffer_size()) > _ROW_GROUP_BYTES:
                    file.write_table(pa.Table.from_batches(group))
                    group, size = [], 0
            file.write_table(pa.Table.from_batches(group, reader.schema))
        return path

    def place(self, file: int, row: int) -> str:
        if self.files[file][0] == EARLIER:
            return EARLIER
        return f"{self.files[file][0]}, row {self.locators.get(file, int)(row)}"


@dataclass(frozen=True)
class Table:
    """A view of one or more files that have the same columns. Each step gives a new one."""

    workspace: Workspace
    #: What messages call it.
    label: str
    #: Whether its delimiter is the one that goes with decimal commas.
    semicolons: bool = False
    #: Whether its text may stand for numbers, since its format has few types or none.
    untyped: bool = False
    #: Whether its text columns may hold typed numbers, and formulas without a result.
    mixed: bool = False
    #: The columns whose names would mislead, such as an item's own fields. Only --map gives them
    #: a role.
    unguessed: frozenset[str] = frozenset()
    #: How many files its rows come from.
    files: int = 1
    view: Relation = ""
    columns: dict[str, DuckDBPyType] = field(default_factory=dict)

    @property
    def db(self) -> Database:
        return self.workspace.db

    @property
    def reading(self) -> Reading:
        return self.workspace.reading

    @property
    def listed_columns(self) -> str:
        """For a message, and so without those that the import added."""
        return listed([column for column in self.columns if not column.startswith("__")])

    def derive(self, sql: str) -> "Table":
        """A table for the same files, given by a query that keeps the columns of `PLACE`."""
        view = self.db.view(sql)
        own = self.db.sql(f"SELECT * EXCLUDE ({PLACE}) FROM {view}")
        return replace(self, view=view, columns=dict(zip(own.columns, own.types, strict=True)))

    def select(self, cells: Iterable[str]) -> "Table":
        return self.derive(f"SELECT {', '.join([*cells, PLACE])} FROM {self.view}")

    def where(self, test: str) -> "Table":
        return replace(self, view=self.db.view(f"FROM {self.view} WHERE {test}"))

    def extended(self, columns: Mapping[str, str]) -> "Table":
        """With further columns, given as SQL by name."""
        cells = "".join(f", {sql} AS {name(column)}" for column, sql in columns.items())
        return self.derive(f"SELECT *{cells} FROM {self.view}")

    def replaced(self, column: str, sql: str) -> "Table":
        return self.derive(f"SELECT * REPLACE ({sql} AS {name(column)}) FROM {self.view}")

    def aggregates(self, *expressions: str) -> tuple[Any, ...]:
        return self.db.row(f"SELECT {', '.join(expressions)} FROM {self.view}")

    def aggregate(self, expression: str) -> Any:
        return self.aggregates(expression)[0]

    def has(self, test: str) -> bool:
        """Whether any row passes."""
        return self.db.has_rows(f"FROM {self.view} WHERE {test}")

    def filled(self, columns: Iterable[str]) -> list[str]:
        """Those of `columns` that have a value in any row."""
        if not (columns := [*columns]):
            return []
        counts = self.aggregates(*(f"count({name(column)})" for column in columns))
        return [column for column, count in zip(columns, counts, strict=True) if count]

    def distinct(self, sql: str) -> list[Any]:
        """The values that `sql` takes, in order, without null."""
        listing = f"FROM (SELECT DISTINCT {sql} AS found FROM {self.view}) WHERE found NOT NULL"
        return sorted(self.db.column(listing))


def refusal(column: str, *message: str) -> str:
    """SQL that stops the import at this row. `message` is SQL for the pieces of the reason."""
    start = literal(f"column {column!r}: ")
    return (
        f"error(concat('<refused ', __file, ' ', __row, '>', {start}, {', '.join(message)}, "
        "'</refused>'))"
    )


def is_refusal(error: Exception) -> bool:
    return bool(_REFUSAL.search(str(error)))


@contextmanager
def open_workspace(
    reading: Reading,
    memory_limit: str = MEMORY_LIMIT,
    scratch: Path | None = None,
    shared: Database | None = None,
) -> Iterator[Workspace]:
    """It has a connection of its own, unless one is `shared` with it."""
    with (
        scratch_folder(scratch) as folder,
        nullcontext(shared) if shared else connect(memory_limit, folder) as db,
    ):
        workspace = Workspace(db, folder, reading, ThreadPoolExecutor(1))
        try:
            yield workspace
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            if refused := _REFUSAL.search(str(error)):
                place = workspace.place(int(refused[1]), int(refused[2]))
                raise ReplayError(f"{place}, {refused[3]}") from None
            raise
        finally:
            workspace.background.shutdown(wait=False, cancel_futures=True)
