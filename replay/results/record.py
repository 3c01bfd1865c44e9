"""A run's results as they are stored. docs/formats.md describes each file."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import polars as pl

from replay.results.spill import Spill
from replay.system.files import Content, PathLike, as_json, checksums, read_checked, read_document

FORMAT = 3
SUMMARY = "summary.json"
#: As `folders.check_ours` takes them. A Parquet file ends with the names of its columns.
SIGNATURES = {
    SUMMARY: rb'\A\{\s*"format": \d+,\s*"settings"',
    "curves.parquet": rb"error_vs_pool.*noise_floor",
    "forecast.parquet": rb"error_vs_pool.*noise_floor",
    "shown.parquet": rb"share_se.*truth_se",
}
_FIELDS = ("settings", "answer", "warnings", "notes", "files")
_FIELDS_OF_COMPARE = ("control", "rankers", "lifts", "checks", "needed", "days", "assumptions")
_FIELDS_OF_METHODS = (
    *("queries", "noise_floor", "noise_floor_se", "methods", "skipped", "ties"),
    *("left_out", "basis", "target_error", "comparisons"),
)

Summary = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Record:
    #: The content of summary.json.
    summary: Summary = field(repr=False)
    #: The Parquet files, by name. They are unpacked on first use.
    tables: dict[str, Spill] = field(repr=False)

    def _frame(self, name: str) -> pl.DataFrame:
        """Results of `compare` have no tables."""
        return self.tables[name].frame() if name in self.tables else pl.DataFrame()

    @cached_property
    def curves(self) -> pl.DataFrame:
        """A row for each method, query, repeat and checkpoint."""
        return self._frame("curves.parquet")

    @cached_property
    def shown(self) -> pl.DataFrame:
        """A row for each method, query and candidate."""
        return self._frame("shown.parquet")

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `compare`, `run`, `forecast` or `simulate` wrote."""
        remedy = "Name a folder that `compare` or `run` wrote. Running that again completes it."
        path = Path(folder) / SUMMARY
        summary = read_document(path, "result", FORMAT, _FIELDS, remedy)
        is_compare = (
            isinstance(settings := summary["settings"], dict)
            and settings.get("command") == "compare"
        )
        read_document(
            path, "result", FORMAT, _FIELDS_OF_COMPARE if is_compare else _FIELDS_OF_METHODS, remedy
        )
        files = read_checked(Path(folder), summary.pop("files"), remedy)
        return cls(summary, {name: Spill(content) for name, content in files.items()})


def record_files(record: Record) -> dict[str, Content]:
    """The summary is last, and vouches for the others."""
    files: dict[str, Content] = {name: table.file() for name, table in record.tables.items()}
    return files | {SUMMARY: as_json({**record.summary, "files": checksums(files)}).encode()}
