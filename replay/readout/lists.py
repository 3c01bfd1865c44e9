"""Each ranker's input ranking for a query or an impression."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.notices import counted, listed
from replay.reading.named_lists import READING, Lists, read_lists
from replay.reading.tables import Data
from replay.reading.workspace import Workspace, open_workspace
from replay.readout.arms import MOST_RANKERS
from replay.results.readout import Size
from replay.store.manifest import Store
from replay.store.rankings import by_popularity
from replay.system.database import Connection, Relation, literal, literals, one_row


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


def logged_sizes(connection: Connection, store: Store) -> dict[str | None, Size]:
    if "ranker" not in store.labels:
        return {}
    unit = 'coalesce("user", impression)' if "user" in store.labels else "impression"
    sql = f"SELECT ranker, count(*), count(DISTINCT hash({unit})) FROM impressions GROUP BY 1"
    return {name: Size(*size) for name, *size in connection.execute(sql).fetchall()}


def _most_shown(view: Relation, depth: int) -> Lists:
    """Only queries that several rankers served can have more than the list that was shown."""
    shared = f"SELECT query FROM {view} GROUP BY query HAVING min(ranker) < max(ranker)"
    rows = f"(FROM {view} WHERE query IN ({shared}))"
    ranked = by_popularity(rows, depth, within="query, ranker", shown="1")
    sql = f"SELECT query AS key, ranker AS name, ranking AS items FROM {ranked} WHERE place = 1"
    return Lists(sql, "query")


def _named(workspace: Workspace, lists: Lists, logged: Sequence[str]) -> tuple[list[str], bool]:
    """The names in `lists`, and whether they hold for every query."""
    found = workspace.connection.execute(
        f"SELECT name, min((__file, __row)), bool_and(key IS NULL) FROM ({lists.sql}) "
        "GROUP BY name ORDER BY name"
    ).fetchall()
    for name, place, _ in found:
        if logged and name not in logged:
            raise ReplayError(
                f"{workspace.place(*place)}: the ranker {name!r} is in --inputs and not in the "
                f"log, whose rankers are {listed([*logged])}. Name them alike, or leave it out."
            )
    if not logged and not 2 <= len(found) <= MOST_RANKERS:
        raise ReplayError(
            f"{workspace.files[0][0]} has {counted(len(found), 'ranker')}. A comparison needs "
            f"from 2 to {MOST_RANKERS}."
        )
    return [name for name, *_ in found], all(everywhere for *_, everywhere in found)


def _only_the_others(connection: Connection, view: Relation, lists: Lists) -> bool:
    """Whether the lists are those that were not shown, so that the log has the remaining one."""
    same = "i.impression = l.key AND i.ranker = l.name"
    sql = f"SELECT 1 FROM {view} AS i SEMI JOIN ({lists.sql}) AS l ON {same} LIMIT 1"
    return lists.keyed == "impression" and not one_row(connection, f"SELECT EXISTS ({sql})")[0]


def _of_rankers(view: Relation, names: Sequence[str], columns: list[str], joins: list[str]) -> str:
    return f"SELECT i.*, {', '.join(columns)} FROM {view} AS i {' '.join(joins)} " + (
        f"WHERE list_contains({literals(names)}, ranker)" if names else ""
    )


def stored_rankers(connection: Connection, view: Relation, names: list[str], depth: int) -> Rankers:
    """With the lists that were logged beside each impression. Without `names`, all are taken."""
    sql = f"SELECT DISTINCT unnest(map_keys(lists)) FROM {view} ORDER BY 1 LIMIT {MOST_RANKERS}"
    listing = names or [name for (name,) in connection.execute(sql).fetchall()]
    columns = [f"lists[{literal(name)}][:{depth}] AS __list{n}" for n, name in enumerate(listing)]
    return Rankers(listing, _of_rankers(view, names, columns, []), "store", [])


@contextmanager
def open_rankers(
    connection: Connection,
    store: Store,
    names: list[str],
    inputs: Data | None,
    depth: int,
    view: Relation = "first_pages",
    logged: Sequence[str] = (),
) -> Iterator[Rankers]:
    """Without `names`, the rankers are those of the lists. `logged` are others that may be
    there."""
    if inputs is None and "lists" in store.labels:
        yield stored_rankers(connection, view, names, depth)
        return
    cut, notes, listing = f"[:{depth}]", [], names
    with open_workspace(READING, shared=connection) as workspace:
        lists, everywhere, shown_is_own = _most_shown(view, depth), False, False
        if inputs is not None:
            allowed = sorted({*names, *logged})
            lists = read_lists(workspace, inputs, allowed, by_impression=True)
            named, everywhere = _named(workspace, lists, allowed)
            shown_is_own = bool(names) and _only_the_others(connection, view, lists)
            listing = names or named
            if absent := [name for name in names if name not in named]:
                notes.append(f"--inputs has no list of {listed(absent)}.")
        columns, joins = [], []
        for n, name in enumerate(listing):
            own = f"CASE WHEN ranker = {literal(name)} THEN i.items END" if shown_is_own else "NULL"
            columns.append(f"coalesce(l{n}.items, {own}){cut} AS __list{n}")
            joins.append(
                f"LEFT JOIN (SELECT key, items FROM ({lists.sql}) WHERE name = {literal(name)}) "
                f"AS l{n} ON {'true' if everywhere else f'l{n}.key = i.{lists.keyed}'}"
            )
        joined = _of_rankers(view, names, columns, joins)
        yield Rankers(listing, joined, "log" if inputs is None else lists.keyed, notes)
