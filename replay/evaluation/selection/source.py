"""Which impressions of a store a replay may use, and the input rankings that are named for them.

Rankers may tailor their lists to the user. The users who got one list then differ from those who
got another, whatever was randomised. So where a log has the rankers' lists, a query keeps only the
impressions that logged one set of them.
"""

from typing import NamedTuple

import pyarrow as pa

from replay.store.lists import Inputs
from replay.store.manifest import Store
from replay.system.database import Database, Relation


class Source(NamedTuple):
    #: The impressions that count, and how often each ranking was shown among them.
    pages: Relation = "first_pages"
    rankings: Relation = "rankings"
    #: None where the most shown rankings are the input rankings.
    inputs: Inputs | None = None
    #: Why a query has no input rankings.
    without_inputs: str = "--inputs omits it"
    #: The impressions that do not count, since they logged other lists.
    other_lists: int = 0


WHOLE_LOG = Source()


def _commonest_sets(db: Database, logged_set: str, named: Inputs, depth: int) -> Relation:
    """By query, its commonest set of lists among those that have most of the `named` rankings and,
    if any do, among those whose lists differ."""
    schema = pa.schema({"query": pa.string(), "rankings": pa.list_(pa.list_(pa.string()))})
    db.register(
        "named", pa.table([[*named], [[*r.values()] for r in named.values()]], schema=schema)
    )
    return db.table(
        f"""WITH counted AS (
            SELECT query, {logged_set} AS own_set, count(*) AS impressions
            FROM first_pages WHERE lists NOT NULL GROUP BY ALL),
        described AS (
            SELECT *,
                list_distinct([one.items FOR one IN own_set IF len(one.items) = {depth}]) AS whole
            FROM counted),
        wanted AS (
            SELECT described.*,
                coalesce(rankings, (SELECT rankings FROM named WHERE query IS NULL), []) AS rankings
            FROM described LEFT JOIN named USING (query))
        SELECT query, own_set FROM wanted
        QUALIFY row_number() OVER (PARTITION BY query ORDER BY
            len([one FOR one IN whole IF list_contains(rankings, one)]) DESC, len(whole) > 1 DESC,
            impressions DESC, own_set) = 1"""
    )


def _logged_inputs(db: Database, sets: Relation, depth: int) -> Inputs | None:
    """The lists of the queries in which they differ. A list that rankers share counts once."""
    inputs: dict[str | None, dict[str, tuple[str, ...]]] = {}
    for query, lists in db.rows(f"FROM {sets}"):
        whole = {tuple(o["items"]): o["name"] for o in lists if len({*o["items"]}) == depth}
        if len(whole) > 1:
            inputs[query] = {name: items for items, name in whole.items()}
    return inputs or None


def source_of(db: Database, store: Store, named: Inputs | None, depth: int) -> Source:
    """The input rankings are those `named` by --inputs, or else the logged lists."""
    if "lists" not in store.labels:
        return Source(inputs=named)
    logged_set = (
        f"list_sort([{{name: e.key, items: e.value[:{depth}]}} FOR e IN map_entries(lists)])"
    )
    sets = _commonest_sets(db, logged_set, named or {}, depth)
    pages = db.view(
        f"""SELECT first_pages.* FROM first_pages LEFT JOIN {sets} USING (query)
        WHERE own_set IS NULL OR own_set = {logged_set}"""
    )
    rankings = db.table(f"SELECT query, items, count(*) AS impressions FROM {pages} GROUP BY ALL")
    logged, kept = (db.value(f"SELECT sum(impressions) FROM {r}") for r in ("rankings", rankings))
    source = Source(pages, rankings, named, other_lists=int((logged or 0) - (kept or 0)))
    if named is not None:
        return source
    alike = f"its rankers logged no two different lists of {depth} items"
    return source._replace(inputs=_logged_inputs(db, sets, depth), without_inputs=alike)
