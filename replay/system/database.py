"""DuckDB connections that work offline and within a memory limit, and safe quoting."""

import glob
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from replay.errors import ReplayError
from replay.system.forks import check_process
from replay.system.scratch import scratch_folder

#: SQL that can follow FROM: the name of a table, or a query in brackets.
Relation = str
MEMORY_LIMIT = "1GB"
_TABLE_NUMBERS = itertools.count()


def name(text: str) -> str:
    """`text` as an SQL identifier."""
    return '"' + text.replace('"', '""') + '"'


def literal(text: str | None) -> str:
    """`text` as an SQL string."""
    return "NULL::VARCHAR" if text is None else "'" + text.replace("'", "''") + "'"


def literals(texts: Iterable[str | None]) -> str:
    return "[" + ", ".join(map(literal, texts)) + "]"


def parquet(paths: Iterable[Path]) -> str:
    """A scan of exactly these files, whatever characters their paths hold."""
    files = literals(glob.escape(str(path.absolute())) for path in paths)
    return f"read_parquet({files}, hive_partitioning = false, union_by_name = true)"


class Database:
    """A DuckDB connection, with its answers in the forms that we need."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.connection = connection
        self.execute = connection.execute
        self.sql = connection.sql
        self.register = connection.register

    def rows(self, sql: str, parameters: object = None) -> list[tuple[Any, ...]]:
        return self.execute(sql, parameters).fetchall()

    def row(self, sql: str) -> tuple[Any, ...]:
        return self.rows(sql)[0]

    def column(self, sql: str) -> list[Any]:
        return [value for (value,) in self.rows(sql)]

    def value(self, sql: str) -> Any:
        return self.row(sql)[0]

    def has_rows(self, sql: str) -> bool:
        return self.value(f"SELECT EXISTS ({sql})")

    def arrays(self, sql: str) -> dict[str, Any]:
        """By the columns' names."""
        return {name: np.asarray(x) for name, x in self.sql(sql).fetchnumpy().items()}

    def batches(self, sql: str, rows: int) -> pa.RecordBatchReader:
        return self.sql(sql).to_arrow_reader(rows)

    def view(self, sql: str) -> Relation:
        """The rows of a query, worked out each time that they are read."""
        view = f"__view{next(_TABLE_NUMBERS)}"
        self.execute(f"CREATE TEMP VIEW {view} AS {sql}")
        return view

    def table(self, sql: str) -> Relation:
        """The rows of a query, worked out now and kept for as long as the connection."""
        table = f"__kept{next(_TABLE_NUMBERS)}"
        self.execute(f"CREATE TEMP TABLE {table} AS {sql}")
        return table


@contextmanager
def connect(memory_limit: str = MEMORY_LIMIT, scratch: Path | None = None) -> Iterator[Database]:
    """An in-memory database that spills to a folder under `scratch`, or the system's."""
    if not re.fullmatch(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[MGT](i?B)?", str(memory_limit)):
        raise ReplayError(f"--memory-limit must be a size such as 500MB, not {memory_limit!r}.")
    check_process()
    with scratch_folder(scratch) as spill:
        settings: dict[str, Any] = {
            "memory_limit": memory_limit,
            "temp_directory": str(spill / "spill"),
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
        }
        with duckdb.connect(config=settings) as connection:
            try:
                connection.execute("SET TimeZone = 'UTC'")
                # So a query goes on while Python works on one of its batches.
                connection.execute("SET streaming_buffer_size = '16MB'")
                # In Jupyter without ipywidgets there is no bar, and the setting is refused.
                with suppress(duckdb.InvalidInputException):
                    connection.execute("SET enable_progress_bar = false")
                yield Database(connection)
            except (duckdb.Error, OSError, RuntimeError) as error:
                if "out of memory" in str(error).lower():
                    raise ReplayError(
                        f"{memory_limit} of memory is too little for this. Raise --memory-limit."
                    ) from None
                if re.search("Query interrupted|INTERRUPT Error", str(error)):
                    raise KeyboardInterrupt from None
                raise


def is_resource_error(error: Exception) -> bool:
    """Whether the cause is memory, the disk or Ctrl-C, and not what was read."""
    causes = "out of memory|interrupt|no space left|file too large|quota exceeded|could not write"
    return bool(re.search(causes, str(error).split("\n")[0], re.IGNORECASE))


def stable_hash(text: str) -> str:
    """SQL for 64 bits that every version of DuckDB gives alike. Its own hash() may change, and so
    serves only to tell values apart within one command."""
    return f"md5_number_lower(({text})::VARCHAR)"


def exact_sum(amount: str) -> str:
    """SQL for a sum that the order of adding cannot change. It is of whole multiples of 2⁻⁴⁰."""
    return f"coalesce(sum((({amount})::DOUBLE * {2**40})::HUGEINT), 0)::DOUBLE / {2**40}"
