"""Each ranker's input ranking: for every impression, or as one set for each query."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from replay.errors import ReplayError
from replay.notices import listed
from replay.results.readout import Size
from replay.store.index import by_popularity
from replay.store.manifest import Store
from replay.system.database import Database, Relation, literal, literals

#: A read-out by ranker takes so many rankers, and one by query so many input rankings.
MOST_RANKERS, MOST_INPUTS = 20, 100
Ranking = tuple[str, ...]
#: Input rankings by query and name. Those under the query None hold for every query.
Inputs = Mapping[str | None, Mapping[str, Ranking]]
#: By query and name.
QueryLists = dict[str, dict[str, list[str]]]
#: A log that names no rankings has this many of each query's compared: the most shown.
MOST_SHOWN = 3
#: In choosing a query's current lists, a day counts this share of the day after it.
FORGETTING = 0.25


class Lists(NamedTuple):
    #: SQL with the columns key, name, items, __file and __row. A null key holds for every query.
    sql: str
    #: What the key is: "query" or "impression".
    keyed: str

    @property
    def items(self) -> str:
        """SQL with a row for each `item` of each list."""
        return f"SELECT unnest(items) AS item FROM ({self.sql})"


class GivenLists(NamedTuple):
    """The input rankings that were named with --inputs."""

    lists: Lists
    names: list[str]
    #: Whether they hold for every query.
    everywhere: bool


@dataclass(frozen=True)
class Rankers:
    names: list[str]
    #: SQL: the impressions of these rankers, with the columns __list0, __list1 and so on. A list
    #: is null where it is not known.
    joined: str
    #: Where the lists come from: the most shown in the "log", those kept in the "store", or
    #: --inputs by "query" or by "impression".
    lists_from: str
    notes: list[str]


def logged_sizes(db: Database, store: Store) -> dict[str | None, Size]:
    if "ranker" not in store.labels:
        return {}
    unit = 'coalesce("user", impression)' if "user" in store.labels else "impression"
    sql = f"SELECT ranker, count(*), count(DISTINCT hash({unit})) FROM impressions GROUP BY 1"
    return {name: Size(*size) for name, *size in db.rows(sql)}


def _each_rankers_most_shown(view: Relation, depth: int) -> Lists:
    """Only queries that several rankers served can have more than the list that was shown."""
    shared = f"SELECT query FROM {view} GROUP BY query HAVING min(ranker) < max(ranker)"
    rows = f"(FROM {view} WHERE query IN ({shared}))"
    ranked = by_popularity(rows, depth, within="query, ranker", shown="1")
    sql = f"SELECT query AS key, ranker AS name, ranking AS items FROM {ranked} WHERE place = 1"
    return Lists(sql, "query")


def _only_the_others(db: Database, view: Relation, lists: Lists) -> bool:
    """Whether the lists are those that were not shown, so that the log has the remaining one."""
    same = "i.impression = l.key AND i.ranker = l.name"
    sql = f"SELECT 1 FROM {view} AS i SEMI JOIN ({lists.sql}) AS l ON {same} LIMIT 1"
    return lists.keyed == "impression" and not db.has_rows(sql)


def _of_rankers(view: Relation, names: Sequence[str], columns: list[str], joins: list[str]) -> str:
    return f"SELECT i.*, {', '.join(columns)} FROM {view} AS i {' '.join(joins)} " + (
        f"WHERE list_contains({literals(names)}, ranker)" if names else ""
    )


def stored_rankers(db: Database, view: Relation, names: list[str], depth: int) -> Rankers:
    """With the lists that were logged beside each impression. Without `names`, all are taken."""
    sql = f"SELECT DISTINCT unnest(map_keys(lists)) FROM {view} ORDER BY 1 LIMIT {MOST_INPUTS}"
    listing = names or db.column(sql)
    columns = [f"lists[{literal(name)}][:{depth}] AS __list{n}" for n, name in enumerate(listing)]
    return Rankers(listing, _of_rankers(view, names, columns, []), "store", [])


def rankers_of(
    db: Database,
    store: Store,
    names: list[str],
    given: GivenLists | None,
    depth: int,
    view: Relation,
) -> Rankers:
    """With the `given` lists, else the stored ones, else each ranker's most shown. Without `names`,
    the rankers are those of the lists."""
    if given is None and "lists" in store.labels:
        return stored_rankers(db, view, names, depth)
    lists, listing, notes = _each_rankers_most_shown(view, depth), names, []
    if given:
        lists, listing = given.lists, names or given.names
        if absent := [name for name in names if name not in given.names]:
            notes.append(f"--inputs has no list of {listed(absent)}.")
    shown_is_own = given and names and _only_the_others(db, view, lists)
    is_same = "true" if given and given.everywhere else "{}.key = i." + lists.keyed
    columns, joins = [], []
    for n, name in enumerate(listing):
        own = f"CASE WHEN ranker = {literal(name)} THEN i.items END" if shown_is_own else "NULL"
        columns.append(f"coalesce(l{n}.items, {own})[:{depth}] AS __list{n}")
        joins.append(
            f"LEFT JOIN (SELECT key, items FROM ({lists.sql}) WHERE name = {literal(name)}) "
            f"AS l{n} ON {is_same.format(f'l{n}')}"
        )
    joined = _of_rankers(view, names, columns, joins)
    return Rankers(listing, joined, lists.keyed if given else "log", notes)


class ComparedLists(NamedTuple):
    """The input rankings of a read-out by query."""

    by_query: QueryLists
    #: The impressions that count, with their query's input rankings as `__lists`.
    rows: Relation


def _current(db: Database, store: Store, rankers: Rankers) -> ComparedLists:
    """Each query's commonest set of lists of late, among the full sets that differ.

    Rankers may tailor their lists to the user. So only the impressions that have that set count.
    """
    lists = f"[{', '.join(f'__list{n}' for n in range(len(rankers.names)))}]::VARCHAR[][]"
    rows = f"(SELECT *, {lists} AS __lists FROM ({rankers.joined}))"
    day = "time::DATE" if store.has_time else "NULL::DATE"
    chosen = db.table(
        f"""WITH by_day AS (
            SELECT query, __lists, count(*) AS impressions,
                coalesce(max({day}) OVER (PARTITION BY query) - {day}, 0) AS age
            FROM {rows} GROUP BY query, __lists, {day}),
        by_set AS (
            SELECT query, __lists, sum(impressions * pow({FORGETTING}, age) ORDER BY age) AS recent
            FROM by_day GROUP BY ALL)
        SELECT query, __lists AS __chosen FROM by_set
        QUALIFY row_number() OVER (PARTITION BY query ORDER BY list_count(__lists) DESC,
            len(list_distinct(__lists)) > 1 DESC, recent DESC, __lists) = 1"""
    )
    by_query = {
        query: {
            n: items for n, items in zip(rankers.names, found, strict=True) if items is not None
        }
        for query, found in db.rows(f"FROM {chosen}")
    }
    kept = f"(FROM {rows} JOIN {chosen} USING (query) WHERE __lists IS NOT DISTINCT FROM __chosen)"
    return ComparedLists(by_query, kept)


def most_shown_lists(db: Database, view: Relation) -> ComparedLists:
    ranked = by_popularity(f"(FROM {view} WHERE len(items) > 0)", None, shown="1")
    chosen = db.table(
        f"""SELECT query, list(ranking ORDER BY place) AS __lists FROM {ranked}
        WHERE place <= {MOST_SHOWN} GROUP BY query"""
    )
    by_query = {
        query: {f"r{place}": items for place, items in enumerate(found, 1)}
        for query, found in db.rows(f"FROM {chosen}")
    }
    return ComparedLists(by_query, f"(FROM {view} JOIN {chosen} USING (query))")


def compared_lists(
    db: Database,
    store: Store,
    given: GivenLists | None,
    depth: int,
    view: Relation,
    asked: Sequence[str] = (),
) -> ComparedLists:
    """The `given` ones, else the stored lists, else each ranker's most shown, else any.

    With `asked` rankers, only their lists and impressions count.
    """
    names = [*asked]
    if not names and given is None and "lists" not in store.labels:
        names = sorted(filter(None, logged_sizes(db, store)))
        if len(names) < 2:
            return most_shown_lists(db, view)
    return _current(db, store, rankers_of(db, store, names, given, depth, view))


def check_shares_items(db: Database, label: str, items: str) -> None:
    """`items` is SQL for the `item`s of --inputs, and `db` has the views of a store."""
    logged = "SELECT unnest(items) AS item FROM impressions"
    if db.has_rows(items) and not db.has_rows(f"FROM ({logged}) SEMI JOIN ({items}) USING (item)"):
        given, shown = (db.value(f"SELECT min(item) FROM ({rows})") for rows in (items, logged))
        raise ReplayError(
            f"{label} has no item that the log has: it names {given!r} where the log names "
            f"{shown!r}. Write the items' ids as the log does."
        )
