"""An A/B log as arrays: who saw which ranker, and where every ranker has each clicked item."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from replay.arrays import Counts, Flags, Floats
from replay.selection.loading import When, when_columns
from replay.selection.rankers import Rankers
from replay.store.manifest import Store
from replay.store.views import draw_of, unit_of, values_of
from replay.system.database import Connection, batches, literals
from replay.system.progress import progress

BATCH_POSITIONS = 1_000_000
#: A query's lists count only if each ranker showed its own this often.
LEAST_COMPLIANCE = 0.5


class Clicks(NamedTuple):
    impression: Counts
    ranker: Counts
    value: Floats
    #: How far the credit may rest on the other rankers' lists. At 0 it is A/B's.
    trust: Floats
    #: By ranker: the item's position from 0, or the depth if it is absent; and whether it has the
    #: item at the same position as was shown, below the same items.
    places: Any
    agrees: Flags

    def where(self, rows: Any) -> "Clicks":
        return Clicks(*(column[rows] for column in self))


@dataclass(frozen=True)
class ABLog:
    """Impressions are in order of their unit, and clicks in order of their impression."""

    names: list[str]
    depth: int
    ranker: Counts
    unit: Counts
    clicks: Clicks


@dataclass(frozen=True)
class Loaded:
    log: ABLog
    when: When
    queries: int
    #: Impressions that lack another ranker's list, and that did not show their ranker's own.
    without_lists: int
    off_list: int


def _padded(lists: pa.Array, depth: int) -> Any:
    """Hashes by row and position, with 0 past a list's end."""
    lengths = lists.value_lengths().fill_null(0).to_numpy()
    table = np.zeros((len(lists), depth), np.uint64)
    table[np.arange(depth) < lengths[:, None]] = lists.flatten().fill_null(0).to_numpy()
    return table


def _batch(batch: pa.RecordBatch, rankers: int, depth: int) -> tuple[pl.DataFrame, Clicks]:
    ranker, shown = batch["ranker"].to_numpy().astype(int), _padded(batch["items"], depth)
    lists = np.array([_padded(batch[f"list{r}"], depth) for r in range(rankers)])
    known: Any = np.all([batch[f"list{r}"].is_valid() for r in range(rankers)], axis=0)
    own = lists[ranker, np.arange(len(ranker))]
    complies: Any = (own == shown).all(axis=1)
    row, position = np.nonzero(shown)
    values = batch["values"].flatten()
    clicked = np.asarray(values.is_valid())
    row, position = row[clicked], position[clicked]
    usable: Any = (known & complies)[row]
    item = shown[row, position]
    places, agrees = np.empty((len(row), rankers), np.int16), np.empty((len(row), rankers), bool)
    sums = shown.cumsum(axis=1)[row, position]
    for r, table in enumerate(lists):
        matches = table[row] == item[:, None]
        found = np.where(matches.any(axis=1), matches.argmax(axis=1), depth)
        places[:, r] = np.where(usable, found, position)
        same_above = table.cumsum(axis=1)[row, position] == sums
        agrees[:, r] = ~usable | ((found == position) & same_above)
    columns = pl.DataFrame(batch.select(["query", "unit", "draw", "__time", "__id"]))
    columns = columns.with_columns(
        ranker=ranker, known=known, complies=complies, has_own=own[:, 0] > 0
    )
    amounts = values.drop_null().to_numpy()
    return columns, Clicks(row, ranker[row], amounts, np.empty(len(row)), places, agrees)


def _known_from_others(rankers: int) -> pl.Expr:
    """Whether other units show every ranker's list for the query.

    Counting an impression's own list would make that depend on the ranker that it happened to
    get, which biases the estimate where traffic is unequal.
    """
    ranker = pl.col("ranker")
    units = (pl.col("unit").filter(ranker == r).n_unique().over("query") for r in range(rankers))
    return pl.all_horizontal(count > (ranker == r).cast(int) for r, count in enumerate(units))


def _trust(rows: pl.DataFrame, by_query: bool) -> Floats:
    """Weights under which every ranker's usable impressions stand for the same share of its own.

    What a method takes from A/B's credit then cancels between rankers, as it would with all lists.
    """
    weight = (pl.col("known") & pl.col("complies")).cast(float)
    if by_query and (rows["known"] & ~rows["complies"]).any():
        rows = rows.with_columns(rate=pl.col("complies").mean().over("query", "ranker"))
        often = pl.col("rate").min().over("query") >= LEAST_COMPLIANCE
        weight = pl.when(often).then(weight / pl.col("rate")).otherwise(0.0)
    weights, ranker = rows.select(weight).to_series().to_numpy(), rows["ranker"].to_numpy()
    covered = np.bincount(ranker, weights) / np.bincount(ranker)
    return weights * (covered.min() / np.maximum(covered, 1e-12))[ranker]


def load(connection: Connection, store: Store, rankers: Rankers, metric: str, depth: int) -> Loaded:
    count, cut = len(rankers.names), f"[:{depth}]"
    sources = {"items": f"items{cut}"} | {f"list{r}": f"__list{r}" for r in range(count)}
    hashed = (
        f"list_transform({x}, lambda i: hash(i) | 1) AS {name}" for name, x in sources.items()
    )
    sql = f"""SELECT hash(query) AS query, {unit_of(store, "__key")} AS unit, __key AS draw,
            list_position({literals(rankers.names)}, ranker) - 1 AS ranker, {when_columns(store)},
            {values_of(metric)}{cut} AS "values", {", ".join(hashed)}
        FROM (SELECT *, {draw_of(store, metric)} AS __key FROM ({rankers.joined}))"""
    frames, parts, done = [], [], 0
    with progress("Reading the A/B log", store.impressions) as advance:
        for batch in batches(connection, sql, BATCH_POSITIONS // depth):
            frame, some = _batch(batch, count, depth)
            frames.append(frame)
            parts.append(some._replace(impression=some.impression + done))
            done += len(batch)
            advance(len(batch))
    rows = pl.concat(frames).with_row_index("row").sort("unit", "draw", "ranker")
    if rankers.lists_from == "log" and rows["known"].any():
        rows = rows.with_columns(known=pl.col("known") & _known_from_others(count))
    clicks, number = Clicks(*map(np.concatenate, zip(*parts, strict=True))), np.empty(done, int)
    number[rows["row"].to_numpy()] = np.arange(done)
    impression, trust = number[clicks.impression], _trust(rows, rankers.lists_from != "impression")
    clicks = clicks._replace(impression=impression, trust=trust[impression])
    ranker, unit = rows["ranker"].to_numpy(), rows["unit"].rle_id().to_numpy().astype(int)
    log = ABLog(
        rankers.names, depth, ranker, unit, clicks.where(np.argsort(impression, stable=True))
    )
    # One impression of each unit, since a user's own impressions come in runs by design.
    firsts = rows.filter(np.diff(unit, prepend=-1) > 0)
    when = When(*(firsts[name].to_numpy() for name in ("ranker", "__time", "__id", "draw")))
    off_list = int((rows["has_own"] & ~rows["complies"]).sum())
    return Loaded(log, when, rows["query"].n_unique(), int((~rows["known"]).sum()), off_list)
