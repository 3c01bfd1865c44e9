"""One pass over a store, into the counts that the fit needs. Memory does not grow with the log.

Ids become hashes and values become whole numbers, so that no sum depends on the order of the rows.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from replay.simulation.fitting.contexts import FARTHEST, Layout
from replay.store.manifest import CLICKS, Store
from replay.store.views import text_of, unit_of, values_of
from replay.system.database import Database, stable_hash
from replay.system.progress import progress

#: Past this many cells, items that are not compared are thinned out by their hash.
MOST_CELLS = 1_000_000
#: Clicks that are kept to be resampled: for each compared item, and from the whole log.
OWN_CLICKS, COMMON_CLICKS = 500, 20_000
#: Positions read at a time.
BATCH_POSITIONS = 1_000_000
_STEPS = 2.0**34
_PAIR = ["query", "item"]
_CELL = [*_PAIR, "group", "band", "state", "after", "half"]
_SUMS = ["shown", "clicks", "total", "square"]


class Scale(NamedTuple):
    """The model multiplies amounts from 0 to 1. A click's value is `floor + unit × amount`."""

    floor: float
    unit: float


@dataclass(frozen=True)
class Counted:
    #: A row for each of `_CELL`, with `_SUMS`. `group` is 0 where a ranking is in none.
    cells: pl.DataFrame
    #: Samples of clicks, with query, item, band, state, after, amount and a random `draw`.
    own: pl.DataFrame
    common: pl.DataFrame
    scale: Scale


def _scale(db: Database, metric: str) -> Scale:
    values = values_of(metric)
    extremes = f"SELECT min(list_min({values})), max(list_max({values})) FROM first_pages"
    low, high = (1.0, 1.0) if metric == CLICKS else db.row(extremes)
    if low == high:
        return Scale(low or 0.0, 0.0)
    return Scale(0.0, low) if high <= 0 else Scale(min(low, 0.0), high - min(low, 0.0))


def _positions(batch: pa.RecordBatch, layout: Layout, scale: Scale) -> pl.DataFrame:
    """A row for each position shown, with its context."""
    lengths = np.asarray(batch["items"].value_lengths())
    row = np.repeat(np.arange(len(lengths)), lengths)
    index, first = np.arange(len(row)), (np.cumsum(lengths) - lengths)[row]
    position, clicked = index - first, np.asarray(batch["clicked"].flatten())
    so_far = np.append(0, np.cumsum(clicked))
    before = so_far[index] - so_far[first]
    previous = np.append(0, np.maximum.accumulate(index * clicked)[:-1])
    state = np.minimum(index - previous, FARTHEST) * (before > 0) + FARTHEST * (before > 1)
    compared = position < layout.depth
    end = first + np.where(compared, np.minimum(lengths, layout.depth)[row], lengths[row])
    values = batch["values"].flatten().fill_null(scale.floor).to_numpy()
    draw = batch["draw"].to_numpy()[row] * (2 * position + 1).astype(np.uint64)
    return pl.DataFrame(
        {
            "query": batch["query"].to_numpy()[row],
            "item": batch["items"].flatten().to_numpy(),
            "group": batch["group"].to_numpy()[row] * compared,
            "band": layout.band.astype(np.uint8)[position],
            "state": state.astype(np.uint8),
            "after": clicked & (so_far[end] > so_far[index + 1]),
            "half": np.asarray(batch["half"])[row],
            "clicked": clicked,
            "amount": (values - scale.floor) / (scale.unit or 1.0),
            "draw": draw,
        }
    )


def _summed(positions: pl.DataFrame) -> pl.DataFrame:
    def whole(amount: pl.Expr) -> pl.Expr:
        return (amount * _STEPS).round().cast(pl.Int64).sum()

    return positions.group_by(_CELL).agg(
        shown=pl.len().cast(pl.Int64),
        clicks=pl.col("clicked").sum().cast(pl.Int64),
        total=whole(pl.col("amount")),
        square=whole(pl.col("amount") ** 2),
    )


class _Folded:
    """Counts and samples so far. Whatever is dropped would be dropped in any order of the rows."""

    def __init__(self, wanted: pl.DataFrame) -> None:
        self.wanted, self.bound = wanted.unique(), 2**64 - 1
        self.queries = wanted["query"].unique().implode()
        self.parts: list[tuple[pl.DataFrame, ...]] = []

    def add(self, positions: pl.DataFrame) -> None:
        clicks = positions.filter("clicked").drop("group", "half", "clicked")
        own = clicks.join(self.wanted, on=_PAIR, how="semi")
        self.parts.append((_summed(self._thinned(positions)), own, clicks))
        if sum(len(frame) for part in self.parts[1:] for frame in part) > MOST_CELLS:
            self.merge()

    def merge(self) -> tuple[pl.DataFrame, ...]:
        cells, own, common = map(pl.concat, zip(*self.parts, strict=True))
        cells = cells.group_by(_CELL).agg(pl.col(_SUMS).sum())
        while len(cells) > MOST_CELLS and self.bound > 2**48:
            self.bound = self.bound * 2 // 3
            cells = self._thinned(cells)
        own = own.sort("draw").group_by(_PAIR, maintain_order=True).head(OWN_CLICKS)
        self.parts = [(cells, own, common.bottom_k(COMMON_CLICKS, by="draw"))]
        return self.parts[0]

    def _thinned(self, cells: pl.DataFrame) -> pl.DataFrame:
        if self.bound == 2**64 - 1:
            return cells
        lucky = pl.col("query").xor(pl.col("item").hash()).hash() <= self.bound
        spared = cells.filter(~lucky, pl.col("query").is_in(self.queries)).join(
            self.wanted, on=_PAIR, how="semi"
        )
        return pl.concat([cells.filter(lucky), spared])


def count(
    db: Database, store: Store, metric: str, layout: Layout, group: str, wanted: pl.DataFrame
) -> Counted:
    """`group` is SQL for an impression's group, and `wanted` has the compared queries and items."""
    scale, cut, folded = _scale(db, metric), f"[:{layout.reach}]", _Folded(wanted)
    sql = f"""
        SELECT hash(query) AS query, {group} AS "group", __draw AS draw,
            {unit_of(store, "__draw")} % 2 = 1 AS half,
            list_transform(items{cut}, lambda item: hash(item)) AS items,
            clicked{cut} AS clicked, {values_of(metric)}{cut} AS "values"
        FROM (SELECT *, {stable_hash(text_of(store, metric))} AS __draw FROM first_pages)"""
    with progress("Fitting users", store.impressions) as advance:
        for batch in db.batches(sql, BATCH_POSITIONS // layout.reach):
            folded.add(_positions(batch, layout, scale))
            advance(len(batch))
    cells, own, common = folded.merge()
    amounts: dict[str, Any] = {name: pl.col(name) / _STEPS for name in ("total", "square")}
    return Counted(cells.with_columns(**amounts).sort(_CELL), own, common.sort("draw"), scale)
