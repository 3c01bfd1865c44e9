"""One set of input rankings for each query, from the lists that go with a log's impressions."""

from collections import defaultdict
from collections.abc import Mapping

from replay.store.lists import GivenLists, Rankers, logged_sizes, rankers_of, stored_rankers
from replay.store.manifest import Store
from replay.store.rankings import by_popularity
from replay.system.database import Database, Relation

Ranking = tuple[str, ...]
#: Input rankings by query and name. Those under the query None hold for every query.
Inputs = Mapping[str | None, Mapping[str, Ranking]]
#: By query and name.
QueryLists = dict[str, dict[str, list[str]]]
#: A log that names no rankings has this many of each query's compared: the most shown.
MOST_SHOWN = 3


def _current(db: Database, store: Store, rankers: Rankers) -> QueryLists:
    """Each query's latest full set of lists or, in a log without times, its most frequent one."""
    lists = ", ".join(f"__list{n}" for n in range(len(rankers.names)))
    order = "max(time) DESC" if store.has_time else "count(*) DESC"
    rows = db.rows(
        f"""SELECT query, [{lists}] AS __all FROM ({rankers.joined}) GROUP BY 1, 2
        QUALIFY row_number() OVER (
            PARTITION BY query ORDER BY list_count(__all) DESC, {order}, __all) = 1"""
    )
    return {
        query: {
            n: items for n, items in zip(rankers.names, found, strict=True) if items is not None
        }
        for query, found in rows
    }


def _most_shown(db: Database, view: Relation) -> QueryLists:
    ranked = by_popularity(f"(FROM {view} WHERE len(items) > 0)", None, shown="1")
    rows = db.rows(
        f"SELECT query, ranking, place FROM {ranked} WHERE place <= {MOST_SHOWN} ORDER BY 1, 3"
    )
    lists: QueryLists = defaultdict(dict)
    for query, items, place in rows:
        lists[query][f"r{place}"] = items
    return lists


def query_lists(
    db: Database, store: Store, given: GivenLists | None, depth: int, view: Relation
) -> QueryLists:
    """The `given` ones, else from the stored lists, else each ranker's most shown, else any."""
    names = []
    if given is None and "lists" not in store.labels:
        names = sorted(filter(None, logged_sizes(db, store)))
        if len(names) < 2:
            return _most_shown(db, view)
    return _current(db, store, rankers_of(db, store, names, given, depth, view))


def stored_inputs(db: Database, store: Store, depth: int) -> Inputs | None:
    """For a replay or a forecast: the stored lists of the queries where they differ, if any do."""
    if "lists" not in store.labels:
        return None
    inputs: dict[str | None, dict[str, tuple[str, ...]]] = {}
    rankers = stored_rankers(db, "first_pages", [], depth)
    for query, lists in _current(db, store, rankers).items():
        whole = {tuple(items): name for name, items in lists.items() if len({*items}) == depth}
        if len(whole) > 1:
            inputs[query] = {name: items for items, name in whole.items()}
    return inputs or None
