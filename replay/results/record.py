"""A run's results as they are stored. docs/formats.md describes each file."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import polars as pl

from replay.results.spill import Spill
from replay.system.files import Content, PathLike, as_json, checksums, read_checked, read_document

FORMAT = 2
SUMMARY = "summary.json"
#: As `folders.check_ours` takes them. A Parquet file ends with the names of its columns.
SIGNATURES = {
    SUMMARY: rb'\A\{\s*"format": \d+,\s*"settings"',
    "curves.parquet": rb"error_vs_pool.*noise_floor",
    "forecast.parquet": rb"error_vs_pool.*noise_floor",
    "shown.parquet": rb"share_se.*truth_se",
}
_FIELDS = (
    *("settings", "queries", "noise_floor", "noise_floor_se", "methods", "skipped", "ties"),
    *("left_out", "basis", "target_error", "comparisons", "answer", "warnings", "notes", "files"),
)

Summary = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Record:
    #: The content of summary.json.
    summary: Summary = field(repr=False)
    #: The Parquet files, by name. They are unpacked on first use.
    tables: dict[str, Spill] = field(repr=False)

    @cached_property
    def curves(self) -> pl.DataFrame:
        """A row for each method, query, repeat and checkpoint."""
        return self.tables["curves.parquet"].frame()

    @cached_property
    def shown(self) -> pl.DataFrame:
        """A row for each method, query and candidate."""
        return self.tables["shown.parquet"].frame()

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `run`, `forecast` or `simulate` wrote."""
        remedy = "Name a folder that `run` or `simulate` wrote. Running that again completes it."
        summary = read_document(Path(folder) / SUMMARY, "result", FORMAT, _FIELDS, remedy)
        files = read_checked(Path(folder), summary.pop("files"), remedy)
        return cls(summary, {name: Spill(content) for name, content in files.items()})


def record_files(record: Record) -> dict[str, Content]:
    """The summary is last, and vouches for the others."""
    files: dict[str, Content] = {name: table.file() for name, table in record.tables.items()}
    return files | {SUMMARY: as_json({**record.summary, "files": checksums(files)}).encode()}
