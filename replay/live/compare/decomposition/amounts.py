"""Where each cell's total came from: which queries, positions and items."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.live.compare.decomposition.shares import Means
from replay.live.compare.loading import ABTest
from replay.live.compare.metrics.base import ClickMetric, Metric
from replay.results.readout import ELSEWHERE, REST
from replay.store.rare import common_queries
from replay.system.database import Relation, exact_sum, literal, literals

#: So many positions are parts of their own, and so many queries or items on each side.
NAMED = 10
#: So many items of a query's most shown lists are kept.
LIST_START = 5


class Breakdown(NamedTuple):
    #: The parts' names, and their amounts by cell.
    names: list[str]
    amounts: sparse.csc_array
    #: How many parts were looked at.
    searched: int
    #: By ranker, the names that are its own, where those differ.
    picked: dict[int, list[str]] | None = None


class Amounts:
    """The clicks or impressions that bring anything of a metric."""

    def __init__(self, test: ABTest, metric: Metric, means: Means) -> None:
        self.test, self.scope, self.means = test, test.scope, means
        scope = test.scope
        self.shown = f"(FROM {scope.test} WHERE list_contains({literals(test.log.names)}, ranker))"
        own, brings_any = f"{scope.total(metric)} AS worth", "true"
        if isinstance(metric, ClickMetric):
            brings_any = "list_contains(clicked, true)"
            own = f"""unnest({metric.values()}) AS worth, unnest(items) AS item,
                generate_subscripts(items, 1) AS position"""
        rows = f"""SELECT query, __cell.*, {own}
            FROM (FROM {scope.test} WHERE {brings_any}) JOIN (
                SELECT who AS __who, ranker, phase AS __phase,
                    struct_pack(phase, cell, arm, kept0) AS __cell FROM {test.cell_of})
            USING (__who, ranker, __phase)"""
        kept = "* EXCLUDE (kept0) REPLACE (worth * kept0 AS worth)"
        self.rows = scope.db.table(f"SELECT {kept} FROM ({rows}) WHERE worth <> 0")

    def by_cell(self) -> tuple[Floats, Floats]:
        """How many bring anything, and how much they bring."""
        sql = f"SELECT cell, count(*) AS n, {exact_sum('worth')} AS worth FROM {self.rows}"
        found, size = self.scope.db.arrays(f"{sql} GROUP BY cell"), len(self.means.sizes)
        counts, worth = (np.bincount(found["cell"], found[c], size) for c in ("n", "worth"))
        return counts.astype(float), worth.astype(float)

    def _amounts(self, rows: Relation, key: str, names: list[str]) -> sparse.csc_array:
        found = self.scope.db.arrays(
            f"""SELECT cell, list_position({literals(names)}::VARCHAR[], {key}) - 1 AS part,
                {exact_sum("worth")} AS worth
            FROM {rows} WHERE {key} IN (SELECT unnest({literals(names)}::VARCHAR[]))
            GROUP BY 1, 2"""
        )
        entries = found["worth"], (found["cell"], found["part"])
        return sparse.csc_array(entries, (len(self.means.sizes), len(names)))

    def by_position(self) -> Breakdown:
        deepest = self.scope.db.value(f"SELECT coalesce(max(position), 1) FROM {self.rows}")
        names = [str(position) for position in range(1, min(deepest, NAMED) + 1)]
        names += [REST] if deepest > NAMED else []
        key = f"if(position > {NAMED}, '{REST}', position::VARCHAR)"
        return Breakdown(names, self._amounts(self.rows, key, names), len(names))

    @cached_property
    def _queries(self) -> Relation:
        sql = f"SELECT query, count(*) AS size FROM {self.shown} GROUP BY query"
        return self.scope.db.table(sql)

    @cached_property
    def queries(self) -> int:
        return self.scope.db.value(f"SELECT count(*) FROM {self._queries}")

    def by_popularity(self) -> Breakdown:
        names = ["head", "torso", "tail"]
        before = "sum(size) OVER (ORDER BY size DESC, query) - size"
        third = f"{literals(names)}[1 + (3 * ({before}) // sum(size) OVER ())::INT]"
        rows = (
            f"{self.rows} JOIN (SELECT query, {third} AS third FROM {self._queries}) USING (query)"
        )
        return Breakdown(names, self._amounts(rows, "third", names), len(names))

    def by_largest(self, key: str) -> Breakdown:
        """For each ranker, the queries or items that gain and lose most."""
        log, weights = self.test.log, self.means.weights
        weight = f"({weights.ravel().tolist()}::DOUBLE[])[1 + phase * {weights.shape[1]} + arm]"
        nameable = (
            f"AND key IN ({common_queries(self.scope.db, self.shown)})" if key == "query" else ""
        )
        sums = f"""SELECT {key} AS key, arm, phase, {exact_sum("worth")} AS worth FROM {self.rows}
            WHERE key NOT IN ({literal(REST)}, {literal(ELSEWHERE)}) {nameable} GROUP BY 1, 2, 3"""
        found = self.scope.db.rows(
            f"""WITH gains AS (
                SELECT ranker, key,
                    sum(worth * {weight} * if(arm = ranker, 1, -1) ORDER BY phase, arm) AS gain
                FROM ({sums}), unnest({log.challengers}) AS rankers(ranker)
                WHERE arm IN (ranker, {log.control}) GROUP BY ranker, key)
            SELECT ranker, key, count(*) OVER (PARTITION BY ranker) FROM gains
            QUALIFY gain <> 0 AND row_number() OVER (
                PARTITION BY ranker, gain > 0 ORDER BY abs(gain) DESC, key) <= {NAMED}
            ORDER BY ranker, gain DESC, key"""
        )
        picked = {r: [name for ranker, name, _ in found if ranker == r] for r in log.challengers}
        names = sorted({name for _, name, _ in found})
        searched = 1 + max((count for *_, count in found), default=0)
        return Breakdown(names, self._amounts(self.rows, key, names), searched, picked)

    def most_shown(self, queries: list[str]) -> dict[str, dict[str, list[str]]]:
        """By query and ranker, the start of the list that it showed most."""
        lists: dict[str, dict[str, list[str]]] = {query: {} for query in queries}
        for query, ranker, items in self.scope.db.rows(
            f"""SELECT query, ranker, items[:{LIST_START}] AS start FROM {self.shown}
            WHERE query IN (SELECT unnest({literals(queries)}::VARCHAR[]))
            GROUP BY query, ranker, start
            QUALIFY row_number() OVER (PARTITION BY query, ranker ORDER BY count(*) DESC, start) = 1
            ORDER BY ranker"""
        ):
            lists[query][ranker] = items
        return lists
