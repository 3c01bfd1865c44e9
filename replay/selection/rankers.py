"""The rankers of an A/B log, and each one's input ranking for a query or an impression."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.notices import counted, listed
from replay.reading.tables import Data
from replay.reading.workspace import Workspace, open_workspace
from replay.selection.lists import READING, Lists, read_lists
from replay.store.manifest import Store
from replay.system.database import Connection, literal, literals, one_row

MOST_RANKERS = 20


@dataclass(frozen=True)
class Rankers:
    names: list[str]
    #: SQL: the view `first_pages`, with the columns __list0, __list1 and so on. A list is null
    #: where it is not known.
    joined: str
    #: Where the lists come from: "log", or --inputs by "query" or by "impression".
    lists_from: str
    notes: list[str]


def logged_rankers(connection: Connection, store: Store) -> tuple[list[str], list[str]]:
    """Their names, and notes on what is left out. A ranker needs two users or impressions."""
    if "ranker" not in store.labels:
        raise ReplayError(
            f"{store.path} does not say which ranker made each impression. Import the log again "
            "with --map ranker=COLUMN."
        )
    unit = 'coalesce("user", impression)' if "user" in store.labels else "impression"
    found = connection.execute(
        f"SELECT ranker, count(*), min({unit}) < max({unit}) FROM first_pages GROUP BY ranker "
        f"ORDER BY ranker LIMIT {MOST_RANKERS + 2}"
    ).fetchall()
    names = [name for name, _, several in found if name is not None and several]
    if len(found) > MOST_RANKERS + 1 or len(names) > MOST_RANKERS:
        raise ReplayError(
            f"{store.path} has more than {MOST_RANKERS} rankers, such as "
            f"{listed([name for name, *_ in found[:3]])}. If those are buckets of users, turn them "
            "into rankers with `import --sql`."
        )
    if len(names) < 2:
        has = f"one ranker only, {names[0]!r}" if names else "no ranker with two users"
        raise ReplayError(
            f"{store.path} has {has}, and a comparison needs two. Import the other arms too, or "
            "check --map ranker=COLUMN."
        )
    notes = [
        f"Left out {counted(count, 'impression')} "
        + ("without a ranker." if name is None else f"of {name!r}, which has one user only.")
        for name, count, _ in found
        if name not in names
    ]
    return names, notes


def _most_shown(cut: str) -> Lists:
    """Only queries that several rankers served can have more than the list that was shown."""
    return Lists(
        f"""SELECT query AS key, ranker AS name, first(items ORDER BY shown DESC, items) AS items
        FROM (
            SELECT query, ranker, items{cut} AS items, count(*) AS shown FROM first_pages
            WHERE query IN (
                SELECT query FROM first_pages GROUP BY query HAVING min(ranker) < max(ranker))
            GROUP BY ALL)
        GROUP BY ALL""",
        "query",
    )


def _named(workspace: Workspace, lists: Lists, logged: list[str]) -> tuple[list[str], bool]:
    """The names in `lists`, and whether they hold for every query."""
    found = workspace.connection.execute(
        f"SELECT name, min((__file, __row)), bool_and(key IS NULL) FROM ({lists.sql}) "
        "GROUP BY name ORDER BY name"
    ).fetchall()
    for name, place, _ in found:
        if logged and name not in logged:
            raise ReplayError(
                f"{workspace.place(*place)}: the ranker {name!r} is in --inputs and not in the "
                f"log, whose rankers are {listed(logged)}. Name them alike, or leave it out."
            )
    if not logged and not 2 <= len(found) <= MOST_RANKERS:
        raise ReplayError(
            f"{workspace.files[0][0]} has {counted(len(found), 'ranker')}. A comparison needs "
            f"from 2 to {MOST_RANKERS}."
        )
    return [name for name, *_ in found], all(everywhere for *_, everywhere in found)


def _only_the_others(connection: Connection, lists: Lists) -> bool:
    """Whether the lists are those that were not shown, so that the log has the remaining one."""
    same = "i.impression = l.key AND i.ranker = l.name"
    sql = f"SELECT 1 FROM first_pages AS i SEMI JOIN ({lists.sql}) AS l ON {same} LIMIT 1"
    return lists.keyed == "impression" and not one_row(connection, f"SELECT EXISTS ({sql})")[0]


@contextmanager
def open_rankers(
    connection: Connection, store: Store, inputs: Data | None, depth: int, in_log: bool = True
) -> Iterator[Rankers]:
    """Unless they must be `in_log`, a store without rankers takes those of `inputs`."""
    needs_log = in_log or inputs is None or "ranker" in store.labels
    (names, notes), cut = (
        logged_rankers(connection, store) if needs_log else ([], []),
        f"[:{depth}]",
    )
    with open_workspace(READING, shared=connection) as workspace:
        lists, everywhere, own = _most_shown(cut), False, False
        if inputs is not None:
            lists = read_lists(workspace, inputs, names, by_impression=True)
            named, everywhere = _named(workspace, lists, names)
            own, names = bool(names) and _only_the_others(connection, lists), names or named
            if absent := [name for name in names if name not in named]:
                notes.append(f"--inputs has no list of {listed(absent)}.")
        columns, joins = [], []
        for n, name in enumerate(names):
            shown = f"CASE WHEN ranker = {literal(name)} THEN i.items END" if own else "NULL"
            columns.append(f"coalesce(l{n}.items, {shown}){cut} AS __list{n}")
            joins.append(
                f"LEFT JOIN (SELECT key, items FROM ({lists.sql}) WHERE name = {literal(name)}) "
                f"AS l{n} ON {'true' if everywhere else f'l{n}.key = i.{lists.keyed}'}"
            )
        kept = f"WHERE list_contains({literals(names)}, ranker)" if needs_log else ""
        joined = f"SELECT i.*, {', '.join(columns)} FROM first_pages AS i {' '.join(joins)} {kept}"
        yield Rankers(names, joined, "log" if inputs is None else lists.keyed, notes)
