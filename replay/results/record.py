"""A run's results as they are stored. docs/formats.md describes each file."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import polars as pl

from replay.files import PathLike, as_json, checksums, read_checked, read_document
from replay.frames import parquet_bytes

FORMAT = 1
SUMMARY = "summary.json"
_FIELDS = (
    *("settings", "queries", "noise_floor", "noise_floor_se", "methods", "skipped", "ties"),
    *("left_out", "basis", "target_error", "comparisons", "answer", "warnings", "notes", "files"),
)


@dataclass(frozen=True, eq=False)
class Record:
    #: The content of summary.json.
    summary: dict[str, Any] = field(repr=False)
    #: A row for each method, query, repeat and checkpoint.
    curves: pl.DataFrame = field(repr=False)
    #: A row for each method, query and candidate.
    shown: pl.DataFrame = field(repr=False)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `run` or `simulate` wrote."""
        remedy = "Name a folder that `run` or `simulate` wrote. Running that again completes it."
        summary = read_document(Path(folder) / SUMMARY, "result", FORMAT, _FIELDS, remedy)
        files = read_checked(Path(folder), summary.pop("files"), remedy)
        tables = (io.BytesIO(files[f"{name}.parquet"]) for name in ("curves", "shown"))
        return cls(summary, *map(pl.read_parquet, tables))


def record_files(record: Record) -> dict[str, bytes]:
    """The summary is last, and vouches for the others."""
    files = {
        "curves.parquet": parquet_bytes(record.curves),
        "shown.parquet": parquet_bytes(record.shown),
    }
    return files | {SUMMARY: as_json({**record.summary, "files": checksums(files)}).encode()}
