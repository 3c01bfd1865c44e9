"""Joining a test's clicks with every ranker's list, in DuckDB."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from replay.live.compare.clicks import FOLDS, ClickFile, Clicks
from replay.live.compare.metrics.base import ClickMetric
from replay.live.compare.scope import Scope
from replay.live.compare.totals import arm_of
from replay.notices import counted
from replay.store.lists import Rankers
from replay.store.manifest import LATER_PAGE
from replay.system.database import Relation

#: A query's lists count only if each ranker showed its own this often.
LEAST_COMPLIANCE = 0.5
#: The most clicked items get a number of their own. All others share 0.
MOST_ITEMS = 500_000


@dataclass(frozen=True)
class ListCoverage:
    """How many of a test's impressions have usable lists."""

    #: As in `Rankers`.
    lists_from: str
    impressions: int
    #: Impressions that lack another ranker's list, and that did not show their ranker's own.
    without_lists: int
    off_list: int

    def in_words(self) -> list[str]:
        remedy = " --inputs can give the lists." if self.lists_from == "log" else ""
        faults = {
            f"lack another ranker's list, and count as in A/B.{remedy}": self.without_lists,
            "did not show their ranker's list, and count as in A/B.": self.off_list,
        }
        of_all = counted(self.impressions, "impression")
        return [f"{count:,} of {of_all} {fault}" for fault, count in faults.items() if count]


def click_metrics(scope: Scope) -> dict[int, ClickMetric]:
    """By their place among the scope's metrics."""
    return {n: one for n, one in enumerate(scope.metrics) if isinstance(one, ClickMetric)}


def _offered(scope: Scope, rankers: Rankers, depth: int) -> Relation:
    """A narrow row for each impression, with its clicks as a list."""
    lists = [f"__list{ranker}" for ranker in range(len(rankers.names))]
    places = [f"coalesce(list_position({x}, __shown[k]), {depth + 1}) - 1" for x in lists]
    agrees = [f"{x}[k] = __shown[k] AND list_has_all({x}[:k], __shown[:k])" for x in lists]
    values = [metric.value_at("k") for metric in click_metrics(scope).values()]
    click = f"""{{'item': hash(__shown[k]), 'amounts': [{", ".join(values)}]::DOUBLE[],
        'places': [{", ".join(places)}]::SMALLINT[], 'agrees': [{", ".join(agrees)}]}}"""
    own = " ".join(f"WHEN {arm} THEN {x}" for arm, x in enumerate(lists))
    rows = f"""SELECT *, items[:{depth}] AS __shown, {arm_of(rankers.names)} AS __arm,
            CASE __arm {own} END AS __own, coalesce(__own = __shown, false) AS __complies,
            {" AND ".join(f"{x} IS NOT NULL" for x in lists)} AS __known
        FROM ({rankers.joined}) WHERE NOT {LATER_PAGE}"""
    clicked = "list_filter(range(1, len(__shown) + 1), lambda k: clicked[k])"
    return scope.db.table(
        f"""SELECT hash(query) AS query, __unit AS unit, __arm AS arm, __known AS known,
            __own IS NOT NULL AS own, __complies AS complies,
            CASE WHEN __known AND __complies
                THEN list_transform({clicked}, lambda k: {click}) END AS clicks
        FROM ({rows})"""
    )


def _known_from_others(offered: Relation, arms: int) -> Relation:
    """`offered`, where a list from the log is known only if other units saw it.

    Counting an impression's own list would make that depend on the ranker that it happened to
    get, which biases the estimate where traffic is unequal.
    """
    return f"""(SELECT o.* REPLACE (o.known AND q.arms = {arms} AND a.several AS known)
        FROM {offered} AS o
        JOIN (SELECT query, arm, min(unit) < max(unit) AS several FROM {offered} GROUP BY ALL) AS a
            USING (query, arm)
        JOIN (SELECT query, count(DISTINCT arm) AS arms FROM {offered} GROUP BY ALL) AS q
            USING (query))"""


def _weighted(offered: Relation, rankers: Rankers) -> Relation:
    """With weights, under which a ranker's usable impressions stand for all of its own."""
    rows = offered
    if rankers.lists_from == "log":
        rows = _known_from_others(offered, len(rankers.names))
    weighted = f"(SELECT *, (known AND complies)::DOUBLE AS weight FROM {rows})"
    if rankers.lists_from not in ("log", "query"):
        return weighted
    rates = f"""SELECT query, arm, count_if(complies)::DOUBLE / count(*) AS rate,
        min(rate) OVER (PARTITION BY query) AS lowest FROM {offered} GROUP BY query, arm"""
    return f"""(SELECT o.* REPLACE (
            CASE WHEN lowest >= {LEAST_COMPLIANCE} THEN weight / rate ELSE 0 END AS weight)
        FROM {weighted} AS o JOIN ({rates}) USING (query, arm))"""


def _numbered(scope: Scope, weighted: Relation, cell_of: Relation) -> Relation:
    """A row for each usable click, with the numbers of its cell and item.

    Each step is a table of its own. In one query, their joins and sums would all need memory at
    once, and DuckDB would run out of it on a large log.
    """
    db = scope.db
    kept = ", ".join(f"kept{index}" for index in click_metrics(scope))
    trusted = db.table(
        f"""SELECT unit, arm, weight, len(clicks) AS together, unnest(clicks, max_depth := 2)
        FROM {weighted} WHERE weight > 0"""
    )
    item_numbers = db.table(
        f"""SELECT item, row_number() OVER (ORDER BY count(*) DESC, item) AS number
        FROM {trusted} GROUP BY item QUALIFY number < {MOST_ITEMS}"""
    )
    further_clicks = db.table(f"SELECT unit, avg(together) AS usual FROM {trusted} GROUP BY unit")
    clickers = db.table(
        f"SELECT unit, arm, cell, usual, {kept} FROM {cell_of} JOIN {further_clicks} USING (unit)"
    )
    return db.table(
        f"""SELECT cell, unit % {FOLDS} AS fold, arm, coalesce(number, 0) AS number, amounts,
            [{kept}]::DOUBLE[] AS kept, weight, together - usual AS further_clicks, places, agrees,
            hash(unit, item, amounts, weight, together, places, agrees) AS draw
        FROM {trusted} JOIN {clickers} USING (unit, arm) LEFT JOIN {item_numbers} USING (item)"""
    )


def _table(column: pa.Array, empty: Any) -> Any:
    flat = column.flatten().fill_null(empty).to_numpy(zero_copy_only=False)
    return flat.reshape(len(column), -1)


def _batches(scope: Scope, weighted: Relation, cell_of: Relation, arms: int) -> Iterator[Clicks]:
    # Each ranker's usable impressions are to stand for the same share of its traffic. What an
    # estimator takes from A/B's credit then cancels between rankers, as it would with all lists.
    sql = f"SELECT round(avg(weight), 9) FROM {weighted} GROUP BY arm ORDER BY arm"
    covered = np.array(scope.db.column(sql))
    if len(covered) < arms or covered.min() == 0:
        return
    sql = f"FROM {_numbered(scope, weighted, cell_of)} ORDER BY cell, draw"
    for batch in scope.db.batches(sql, Clicks.batch_size(arms)):
        cell, fold, arm, item = (batch[n].to_numpy().astype(int) for n in range(4))
        yield Clicks(
            cell=cell,
            fold=fold,
            ranker=arm,
            item=item,
            values=_table(batch["amounts"], 0.0) * _table(batch["kept"], 1.0),
            trust=batch["weight"].to_numpy() * (covered.min() / covered)[arm],
            further_clicks=batch["further_clicks"].to_numpy(),
            places=_table(batch["places"], 0),
            agrees=_table(batch["agrees"], False),
        )


def load_clicks(
    scope: Scope, cell_of: Relation, rankers: Rankers, depth: int
) -> tuple[ClickFile, ListCoverage]:
    """`cell_of` is from `totals.load_cells`."""
    weighted = _weighted(_offered(scope, rankers, depth), rankers)
    counts = scope.db.row(
        "SELECT count(*), count_if(NOT known)::BIGINT, "
        f"count_if(own AND NOT complies)::BIGINT FROM {weighted}"
    )
    clicks = ClickFile(_batches(scope, weighted, cell_of, len(rankers.names)))
    return clicks, ListCoverage(rankers.lists_from, *counts)
