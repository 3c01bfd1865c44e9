"""The groups whose misfit is measured: each query's repeated rankings."""

from collections.abc import Hashable
from dataclasses import dataclass

import polars as pl

from replay.store.rankings import full_rankings
from replay.system.database import Database

#: A ranking is a group if it has this many impressions, and is among its query's most shown.
LEAST_IMPRESSIONS, MOST_RANKINGS = 4, 100
#: So many rankings measure the misfit well. Those of the compared queries come first.
MOST_GROUPS = 50_000


@dataclass(frozen=True)
class Groups:
    #: SQL for the key of an impression's group, or 0.
    sql: str
    #: Columns `group`, the key, and `block`. A group's number is its row, from 1.
    keys: pl.DataFrame
    #: The numbers of the groups that may be shown, by query and ranking.
    numbers: dict[Hashable, int]


def of_rankings(db: Database, depth: int) -> Groups:
    """The compared queries are those of the view `wanted`."""
    grouped = db.table(
        f"""SELECT hash(query, ranking) AS "group", hash(query) AS block, query, ranking,
            query IN (SELECT query FROM wanted) AS compared
        FROM {full_rankings(depth)}
        WHERE impressions >= {LEAST_IMPRESSIONS} AND place <= {MOST_RANKINGS}
        QUALIFY compared
            OR row_number() OVER (ORDER BY compared DESC, block, "group") <= {MOST_GROUPS}"""
    )
    found = db.sql(f'FROM {grouped} ORDER BY "group"').pl().with_row_index("number", 1)
    rows = found.filter("compared").select("query", "ranking", "number").iter_rows()
    key = f"hash(query, items[:{depth}])"
    return Groups(
        f'CASE WHEN {key} IN (SELECT "group" FROM {grouped}) THEN {key} ELSE 0 END::UBIGINT',
        found.select("group", "block"),
        {(query, tuple(ranking)): number for query, ranking, number in rows},
    )
