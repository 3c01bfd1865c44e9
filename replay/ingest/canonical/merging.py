"""Rows that share a position of one impression: exact repeats, further clicks, and dwell times.

This is the only part of an import that needs Polars, and most logs never load it.
"""

from collections.abc import Collection

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from replay.system.grouping import one_batch


def _to_arrow(frame: pl.DataFrame) -> pa.RecordBatch:
    table = frame.to_arrow()
    text = ("impression", "query", "item", "team")
    fields = [f.with_type(pa.string()) if f.name in text else f for f in table.schema]
    return one_batch(table.cast(pa.schema(fields)))


def without_repeats(
    rows: pa.RecordBatch,
    firsts: NDArray[np.bool_],
    new_places: NDArray[np.bool_],
    dwell_column: str | None,
) -> pa.RecordBatch:
    """Keep exact repeats once, and then derive dwell times if they are given a column.

    `firsts` marks the rows that begin an impression, and `new_places` those that begin a position.
    """
    # Numbers for each impression and each place in one are quicker to compare than their ids.
    place = np.cumsum(new_places)
    frame = pl.DataFrame(rows).with_columns(__impression=np.cumsum(firsts), __place=place)
    if "time" in frame.columns:
        frame = frame.with_columns(pl.col("time").min().over("__impression"))
    is_shared = np.bincount(place)[place] > 1
    # Sorting by every column makes the order of a sum the same for any order of the input.
    shared = frame.filter(is_shared).unique().sort("__place", *rows.schema.names)
    frame = pl.concat([frame.filter(~is_shared), shared]).sort("__place", maintain_order=True)
    if dwell_column:
        time = pl.when("clicked").then("click_time")
        following = time.shift(-1).over(["__impression", "clicked", "later"], order_by="click_time")
        dwell = (following - time).dt.total_microseconds() / 1e6
        frame = frame.with_columns(pl.when("later").then(0.0).otherwise(dwell).alias(dwell_column))
    return _to_arrow(frame.drop("__impression", "__place"))


def with_clicks_merged(
    rows: pa.RecordBatch, values: Collection[str], running: Collection[str]
) -> pa.RecordBatch:
    """One row for each item shown. Its `values` are added up, but of the `running` totals among
    them the highest counts."""
    frame, clicked = pl.DataFrame(rows), pl.col("clicked").any()
    merged = frame.group_by("query", "impression", "position", "item", maintain_order=True).agg(
        clicked,
        *(pl.when(clicked).then(pl.max(n) if n in running else pl.sum(n)) for n in values),
        *([pl.col("time").first()] if "time" in frame.columns else []),
        *([pl.col("team").min()] if "team" in frame.columns else []),
    )
    return _to_arrow(merged)
