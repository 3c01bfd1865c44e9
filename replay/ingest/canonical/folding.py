"""Folding sorted records into one row for each impression, a batch at a time.

DuckDB's sort spills to disk and its ordered `list()` does not, so the lists are made here.
"""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from replay.column_names import is_duration
from replay.ingest.canonical import merging
from replay.ingest.canonical.consistency import Consistency
from replay.ingest.canonical.records import Records
from replay.store.manifest import LATER_PAGE, POSITIONS, TEAMS, filled_column
from replay.system.database import Database
from replay.system.database import name as quoted
from replay.system.grouping import changes, whole_groups

BATCH_ROWS = 125_000
#: The metric that is derived from click times.
DWELL = "dwell"


@dataclass
class Totals:
    impressions: int = 0
    counts: Counter[str] = field(default_factory=Counter)
    #: By metric: clicks without a value, and the number and sum of the values that are known.
    missing: Counter[str] = field(default_factory=Counter)
    known: Counter[str] = field(default_factory=Counter)
    sums: dict[str, float] = field(default_factory=dict)
    #: Whether any click had several values.
    has_added: bool = False

    def mean(self, metric: str) -> float:
        """Rounded, so that the order of the sum cannot show."""
        return float(f"{self.sums[metric] / self.known[metric]:.12g}")


def _firsts(rows: pa.RecordBatch) -> NDArray[np.bool_]:
    """Whether each row is the first of its impression."""
    return changes(rows["impression"]) | changes(rows["query"])


def _new_places(rows: pa.RecordBatch, firsts: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each row is the first at its position."""
    return firsts | changes(rows["position"])


def _earliest(times: pa.Array, starts: NDArray[np.int64]) -> pa.Array:
    never = np.iinfo(np.int64).max
    earliest = np.minimum.reduceat(times.cast("int64").fill_null(never).to_numpy(), starts)
    return pa.array(earliest, pa.timestamp("us"), mask=earliest == never)


class Folder:
    """Writes the impressions of `records` to a Parquet file, and counts what it meets."""

    def __init__(
        self,
        records: Records,
        dwell: bool,
        fill: dict[str, float],
        label: str,
        running_totals: bool,
    ) -> None:
        self.records, self.dwell, self.fill = records, dwell, fill
        self.checks = Consistency(records, label)
        self.values = {f"value{index}": metric for index, metric in enumerate(records.metrics)}
        #: The values of which a click's last counts, and not their sum.
        self.running = {n for n, m in self.values.items() if running_totals and is_duration(m)}
        self.totals = Totals()

    def write(self, db: Database, path: Path) -> Totals:
        columns = ["impression", "query", "position", "item", "clicked", "later", "rest"]
        columns += self.values
        if "team" in self.records.roles:
            columns.append("team")
        columns += [role for role in ("time", "click_time") if role in self.records.roles]
        columns += map(quoted, self.records.labels)
        reader = db.batches(
            f"SELECT {', '.join(columns)} FROM ({self.records.sql}) "
            "ORDER BY query, impression, position",
            BATCH_ROWS,
        )
        if self.dwell:
            self.values[f"value{len(self.values)}"] = DWELL
        schema = pa.schema(
            {"impression": pa.string(), "query": pa.string()}
            | {"items": pa.list_(pa.string()), "clicked": pa.list_(pa.bool_())}
            | ({"time": pa.timestamp("us")} if "time" in self.records.roles else {})
            | dict.fromkeys(self.values.values(), pa.list_(pa.float64()))
            | {POSITIONS: pa.list_(pa.int64()), LATER_PAGE: pa.bool_()}
            | dict.fromkeys(self.records.labels, pa.string())
            | dict.fromkeys(map(filled_column, self.records.metrics), pa.int64())
        )
        if "team" in self.records.roles:
            schema = schema.append(pa.field(TEAMS, pa.list_(pa.string())))
        repeating = ["query", "items.list.element", f"{POSITIONS}.list.element"]
        repeating += [label for label in self.records.labels if label not in ("user", "lists")]
        with (
            reader,  # Left open after an error, it would block the next query.
            pq.ParquetWriter(
                path, schema, use_dictionary=repeating, write_statistics=["query"]
            ) as file,
            ThreadPoolExecutor(1) as writer,  # It writes one batch while the next is folded.
        ):
            written = writer.submit(lambda: None)
            for rows, firsts in whole_groups(
                reader, ("query", "impression"), self.checks.check_length
            ):
                table = pa.table(self._fold(rows, firsts), schema=schema)
                written.result()
                written = writer.submit(file.write_table, table)
            written.result()
        return self.totals

    def _fold(self, rows: pa.RecordBatch, firsts: NDArray[np.bool_]) -> dict[str, pa.Array]:
        """The columns of the part, for whole impressions."""
        if not self.records.by_showing:
            self.checks.check_shown_once(rows, firsts)
        labels = {role: self.checks.only_label(rows, firsts, role) for role in self.records.labels}
        once = {name: rows[name].filter(firsts) for name in ("impression", "query")}
        if "time" in self.records.roles:
            once["time"] = _earliest(rows["time"], np.flatnonzero(firsts))
        new_places = _new_places(rows, firsts)
        if repeated := not new_places.all():
            distinct = merging.without_repeats(rows, new_places)
            self.totals.counts["repeated_rows"] += len(rows) - len(distinct)
            rows, firsts = distinct, _firsts(distinct)
        if self.dwell:
            rows = rows.append_column([*self.values][-1], merging.dwell_times(rows, firsts))
        filled = self._filled(rows, firsts)
        rows = self._with_values_settled(rows)
        if repeated:
            rows = self._with_clicks_merged(rows, firsts)
            firsts = _firsts(rows)
        starts = np.flatnonzero(firsts)
        self.checks.check_rankings(rows, firsts, starts)
        self.totals.impressions += len(starts)
        return once | self._lists(rows, starts) | labels | filled

    def _filled(self, rows: pa.RecordBatch, firsts: NDArray[np.bool_]) -> dict[str, pa.Array]:
        """For each logged metric: how many clicks of each impression lack a value, or null."""
        clicked, starts, columns = np.asarray(rows["clicked"]), np.flatnonzero(firsts), {}
        for index, metric in enumerate(self.records.metrics):
            is_absent = np.asarray(rows[f"value{index}"].is_null(nan_is_null=True))
            counts = np.add.reduceat(clicked & is_absent, starts, dtype=np.int64)
            columns[filled_column(metric)] = pa.array(counts, mask=counts == 0)
        return columns

    def _lists(self, rows: pa.RecordBatch, starts: NDArray[np.int64]) -> dict[str, pa.Array]:
        """The columns that hold a list for each impression, and whether it is a later page."""
        offsets = np.append(starts, len(rows))
        if rows["item"].null_count:
            has_item = np.asarray(rows["item"].is_valid())
            offsets = np.append(0, has_item.cumsum())[offsets]
            rows = rows.filter(has_item)
        is_empty = np.diff(offsets) == 0
        positions = np.append(rows["position"].to_numpy(), 0)
        top = positions[offsets[:-1]]
        height = positions[offsets[1:] - 1] - top + 1
        # A later page has at least its own height above it. A mere gap at the top does not.
        is_later = (top >= np.maximum(height, 2)) & ~is_empty & self.records.has_rankings
        self.totals.counts["later_pages"] += int(is_later.sum())
        self.totals.counts["empty_searches"] += int(is_empty.sum())

        stored_as = {"item": "items", "clicked": "clicked", "position": POSITIONS, **self.values}
        if "team" in self.records.roles:
            stored_as["team"] = TEAMS
        bounds = pa.array(offsets, pa.int32())
        lists = {
            stored: pa.ListArray.from_arrays(bounds, rows[name])
            for name, stored in stored_as.items()
        }
        return lists | {LATER_PAGE: pa.array(is_later)}

    def _with_values_settled(self, rows: pa.RecordBatch) -> pa.RecordBatch:
        """A value for every click, and none for any other row."""
        totals, clicked = self.totals, np.asarray(rows["clicked"])
        for name, metric in self.values.items():
            values = rows[name].to_numpy(zero_copy_only=False)
            absent = np.isnan(values)
            known = values[clicked & ~absent]
            totals.counts["values_without_click"] += int((~clicked & ~absent & (values != 0)).sum())
            totals.missing[metric] += int(clicked.sum()) - len(known)
            totals.known[metric] += len(known) - int(np.asarray(rows["later"]).sum())
            totals.sums[metric] = totals.sums.get(metric, 0.0) + float(known.sum())
            settled = pa.array(np.where(absent, self.fill.get(metric, 0.0), values), mask=~clicked)
            rows = rows.set_column(rows.schema.get_field_index(name), name, settled)
        return rows

    def _with_clicks_merged(
        self, rows: pa.RecordBatch, firsts: NDArray[np.bool_]
    ) -> pa.RecordBatch:
        new_places = _new_places(rows, firsts)
        merged = merging.with_clicks_merged(rows, new_places, self.values, self.running)
        further = rows["clicked"].true_count - merged["clicked"].true_count
        self.totals.has_added |= further > 0
        self.totals.counts["repeated_clicks"] += further - rows["later"].true_count
        self.totals.counts["merged_rows"] += len(rows) - len(merged) - further
        return merged
