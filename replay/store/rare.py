"""The one rule that keeps rare queries out of results.

A query can hold personal details, and results are passed around. So a query that fewer than ten
users typed is never named. It still counts, under a label such as "(rare 1)". In a log without
users, each impression counts as one.
"""

import re
from collections.abc import Iterable

import pyarrow as pa

from replay.store.filtering import TEXT_IN_SQL
from replay.system.database import Database, Relation, literal

LEAST_USERS = 10
_LABEL = r"\(rare \d+\)"


def common_queries(db: Database, rows: Relation) -> str:
    """SQL for the queries of these impressions that may be named. None reads like a label."""
    frequent = f"""SELECT query FROM {rows} GROUP BY query
        HAVING count(*) >= {LEAST_USERS} AND NOT regexp_full_match(query, '{_LABEL}')"""
    if "user" not in db.sql(f"FROM {rows}").columns:
        return frequent
    return f"""SELECT query FROM {rows} SEMI JOIN ({frequent}) USING (query)
        GROUP BY query HAVING count(DISTINCT "user") >= {LEAST_USERS}"""


def rare_labels(db: Database, rows: Relation, queries: Iterable[str]) -> dict[str, str]:
    """A label for each of the `queries` that is rare among these impressions."""
    db.register("__asked", pa.table({"query": pa.array(sorted({*queries}), pa.string())}))
    common = common_queries(db, f"(FROM {rows} SEMI JOIN __asked USING (query))")
    rare = db.column(f"FROM __asked ANTI JOIN ({common}) USING (query) ORDER BY query")
    return {query: f"(rare {number})" for number, query in enumerate(rare, 1)}


def without_rare_queries(db: Database, where: str | None) -> str | None:
    """A --where as results record it. A text that picks out only rare queries is left out."""
    if where is None or "query" not in where.lower():
        return where

    def shown(found: re.Match[str]) -> str:
        text = literal(found[0][1:-1].replace("''", "'").lower())
        rows = f"(FROM pages WHERE lower(query) LIKE {text} OR contains(lower(query), {text}))"
        is_rare = db.has_rows(f"FROM {rows}") and not db.has_rows(common_queries(db, rows))
        return "…" if is_rare else found[0]

    return re.sub(TEXT_IN_SQL, shown, where)
