"""Rows that share a position of one impression: exact repeats, further clicks, and dwell times.

Each function takes the sorted rows of whole impressions. `firsts` marks the rows that begin an
impression, and `new_places` those that begin a position.
"""

from collections.abc import Collection

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from replay.system.grouping import changes


def without_repeats(rows: pa.RecordBatch, new_places: NDArray[np.bool_]) -> pa.RecordBatch:
    """Rows that differ in nothing, or in their impression's `time` alone, are kept once."""
    place = np.cumsum(new_places)
    slots = np.flatnonzero(np.bincount(place)[place] > 1)
    shared = rows.take(slots).add_column(0, "__place", pa.array(place[slots]))
    compared = [name for name in shared.schema.names if name != "time"]
    # Sorting by every column makes the order of a sum the same for any order of the input.
    order = pc.sort_indices(shared, [(name, "ascending") for name in compared]).to_numpy()
    is_new = np.any([changes(shared[name].take(order)) for name in compared], axis=0)
    source = np.arange(len(rows))
    source[slots] = slots[order]
    return rows.take(np.delete(source, slots[~is_new]))


def dwell_times(rows: pa.RecordBatch, firsts: NDArray[np.bool_]) -> pa.Array:
    """The seconds from each click to the next one in its impression. An order has 0."""
    is_order, times = np.asarray(rows["later"]), rows["click_time"].cast("int64")
    clicks = np.flatnonzero(np.asarray(rows["clicked"]) & ~is_order & np.asarray(times.is_valid()))
    time, impression = times.take(clicks).to_numpy(), np.cumsum(firsts)[clicks]
    order = np.lexsort((time, impression))
    has_next = np.diff(impression[order]) == 0
    dwell = np.where(is_order, 0.0, np.nan)
    dwell[clicks[order][:-1][has_next]] = np.diff(time[order])[has_next] / 1e6
    return pa.array(dwell, mask=np.isnan(dwell))


def with_clicks_merged(
    rows: pa.RecordBatch,
    new_places: NDArray[np.bool_],
    values: Collection[str],
    running: Collection[str],
) -> pa.RecordBatch:
    """One row for each item shown. Its `values` are added up, but of the `running` totals among
    them the highest counts."""
    starts = np.flatnonzero(new_places | changes(rows["item"]))
    clicked = np.logical_or.reduceat(np.asarray(rows["clicked"]), starts)
    merged = {name: rows[name].take(starts) for name in ("impression", "query", "position", "item")}
    merged["clicked"] = pa.array(clicked)
    for name in values:
        empty, combine = (-np.inf, np.maximum) if name in running else (0.0, np.add)
        combined = combine.reduceat(rows[name].fill_null(empty).to_numpy(), starts)
        merged[name] = pa.array(combined, mask=~clicked)
    if "team" in rows.schema.names:
        ranks = pc.rank(rows["team"], tiebreaker="first").to_numpy().astype(np.int64) - 1
        merged["team"] = rows["team"].take(np.argsort(ranks)[np.minimum.reduceat(ranks, starts)])
    return pa.record_batch(merged)
