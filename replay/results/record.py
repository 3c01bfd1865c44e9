"""A result as it is stored. docs/reference.md describes each file."""

from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from replay.errors import ReplayError
from replay.results.base import FORMAT, Result
from replay.results.readout import QueryReadout, Readout
from replay.results.screen import Screening
from replay.results.spill import Spill
from replay.results.study import Forecast, RankerForecast, RankerReplay, Replay, Simulation
from replay.results.upgrades import Summary as Summary
from replay.results.upgrades import upgraded
from replay.system.files import Content, as_json, checksums, read_checked, read_document

SUMMARY, REPORT = "summary.json", "report.html"
CURVES, FORECAST, SHOWN = "curves.parquet", "forecast.parquet", "shown.parquet"
RUNS, BY_SIZE, BY_QUERY = "runs.parquet", "by_size.parquet", "by_query.parquet"
#: As `folders.check_ours` takes them. A Parquet file ends with the names of its columns.
SIGNATURES = {
    SUMMARY: rb'\A\{\s*"format": \d+,\s*"settings"',
    CURVES: rb"checkpoint.*noise_floor",
    FORECAST: rb"checkpoint.*noise_floor",
    SHOWN: rb"share_se.*truth_se",
    RUNS: rb"estimates.*pool_means",
    BY_SIZE: rb"ab_noise_squared.*bias_squared",
    BY_QUERY: rb"weight.*miss.*bias_squared",
    REPORT: rb'\A\s*<!doctype html>.{,300}img-src data:">\n<link rel="icon" href="data:,">',
}
#: By command and --by.
_TYPES: dict[tuple[str, str], type[Result]] = {
    ("compare", "ranker"): Readout,
    ("compare", "query"): QueryReadout,
    ("screen", "ranker"): Screening,
    ("run", "query"): Replay,
    ("run", "ranker"): RankerReplay,
    ("forecast", "query"): Forecast,
    ("forecast", "ranker"): RankerForecast,
    ("simulate", "query"): Simulation,
    ("simulate", "ranker"): Simulation,
}
_REMEDY = "Name a folder that `compare` or `run` wrote. Running that again completes it."


@dataclass(frozen=True)
class Record:
    result: Result
    #: The Parquet files, by name.
    tables: dict[str, Spill] = field(default_factory=dict)


def as_summary(result: Result) -> Summary:
    return msgspec.to_builtins(result, enc_hook=lambda number: number.item())


def as_result(summary: Summary) -> Result:
    kind = _TYPES[summary["settings"]["command"], summary["settings"]["by"]]
    if kind is RankerReplay and "methods" not in summary:
        kind = Readout  # There was nothing to replay.
    return msgspec.convert(summary, kind)


def read_folder(folder: Path) -> tuple[Summary, dict[str, Spill]]:
    """The summary, in today's format, and the tables."""
    path = folder / SUMMARY
    summary = read_document(path, "result", FORMAT, ("settings", "files"), _REMEDY)
    try:
        summary = upgraded(summary)
        as_result(summary)
        files = read_checked(folder, summary.pop("files"), _REMEDY)
    except KeyError as error:
        raise ReplayError(f"{path} is incomplete: it lacks {error}. {_REMEDY}") from None
    except (msgspec.ValidationError, TypeError, AttributeError, IndexError) as error:
        raise ReplayError(f"{path} is damaged: {error}. {_REMEDY}") from None
    return summary, {name: Spill(content) for name, content in files.items()}


def folder_files(summary: Summary, tables: dict[str, Spill]) -> dict[str, Content]:
    """The summary is last, and vouches for the others."""
    files: dict[str, Content] = {name: table.file() for name, table in tables.items()}
    return files | {SUMMARY: as_json({**summary, "files": checksums(files)}).encode()}
