"""What the benchmarks of `compare` share: logs that are imported for a moment, and tallies."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import replay
from replay.report.grid import with_error
from replay.results.record import Summary
from replay.stats.curves import standard_error
from replay.store.manifest import Store, StorePart

#: KuaiRand's second week begins here.
SECOND_WEEK = "2022-05-02"


def public(name: str) -> Path:
    return Path(os.environ["REPLAY_DATA"]) / name


def kuairand(folder: Path) -> pl.DataFrame:
    """A row for each video shown."""
    rows = pl.read_parquet(folder / "*.parquet").unique(maintain_order=True)
    return rows.select(
        user="user_id",
        item="video_id",
        time=pl.col("date").cast(str).str.to_datetime("%Y%m%d"),
        clicked=pl.col("is_click") > 0,
        watch_time=pl.col("play_time_ms") / 1000 * pl.col("is_click"),
    )


@contextmanager
def stored(log: pl.DataFrame, **options: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield replay.import_log(log, Path(folder) / "store", **options).store


def compared(log: pl.DataFrame, **options: Any) -> Summary:
    with stored(log) as store:
        return replay.compare(store, **options).summary


def compared_without_import(log: pl.DataFrame, metrics: list[str], **options: Any) -> Summary:
    """`compared`, in half the time, for a clean log with a row for each impression."""
    clicked = log["clicked"].explode()
    stored_metrics = [metric for metric in metrics if metric != "clicks"]
    width = len(log["clicked"][0])
    values = [
        pl.select(pl.when(clicked).then(log[metric].explode()).alias(metric))
        .to_series()
        .reshape((-1, width))
        .arr.to_list()
        for metric in stored_metrics
    ]
    query = pl.col("query") if "query" in log.columns else pl.lit("all")
    rows = log.with_columns(
        *values,
        pl.col("impression", "user").cast(str),
        pl.col("items").cast(pl.List(str)),
        query=query.cast(str),
    )
    with tempfile.TemporaryDirectory() as folder:
        rows.write_parquet(path := Path(folder) / "log.parquet", compression="uncompressed")
        part = StorePart(path.name, path.stat().st_size, len(rows), False, False, [], [], {})
        part = replace(part, has_time="time" in rows.columns, labels=["ranker", "user"])
        Store(path.parent, stored_metrics, [part]).write_manifest(path.parent)
        return replay.compare(folder, metric=metrics, **options).summary


def lift_row(summary: Summary, estimator: str, metric: str, per: str = "impression") -> Any:
    wanted = {"estimator": estimator, "metric": metric, "per": per}
    return next(row for row in summary["lifts"] if row.items() >= wanted.items())


def passed(summary: Summary, check: str) -> bool:
    return next(one["passed"] for one in summary["checks"] if one["name"] == check)


def mean(samples: Sequence[float], form: str = ".1%") -> str:
    """With its standard error."""
    found = np.array(samples, float)
    return with_error(found.mean(), float(standard_error(found)), form)
