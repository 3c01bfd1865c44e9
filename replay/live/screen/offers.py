"""What the live rankers and the proposals offer for each impression of a log."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.ingest.formats.tables import Data
from replay.ingest.named_lists import READING, read_lists
from replay.ingest.workspace import open_workspace
from replay.live.compare.arms import choose_control
from replay.live.compare.facts import how_to_name_control
from replay.live.compare.scope import Scope
from replay.notices import listed
from replay.store.lists import MOST_RANKERS, Lists, check_shares_items
from replay.store.manifest import LATER_PAGE
from replay.system.database import Relation, literal

#: What a log without rankers calls its own, unless --control says.
LOGGED = "logged"


@dataclass(frozen=True)
class Offers:
    #: The control comes first.
    live: list[str]
    proposals: list[str]
    lists: Lists
    #: The live rankers whose lists the store has, and the names whose lists hold for any query.
    in_store: bool
    everywhere: set[str]
    has_rankers: bool
    is_explored: str

    @property
    def names(self) -> list[str]:
        return self.live + self.proposals

    def joined(self, scope: Scope, rows: Relation) -> Relation:
        """`rows`, with the columns __list0, __list1 and so on. Each is null if it is not known."""
        key = self.lists.keyed
        wanted = scope.db.table(
            f"""SELECT key, name, items FROM ({self.lists.sql})
            WHERE key IS NULL OR key IN (SELECT {key} FROM {rows})"""
        )
        columns, joins = [], []
        for n, name in enumerate(self.names):
            sources = [f"l{n}.items"]
            if name in self.live:
                is_own = f"ranker = {literal(name)}" if self.has_rankers else "true"
                sources += [f"lists[{literal(name)}]"] if self.in_store else []
                sources.append(f"if({is_own} AND NOT {self.is_explored}, i.items, NULL)")
            columns.append(f"coalesce({', '.join(sources)}) AS __list{n}")
            joins.append(
                f"LEFT JOIN (FROM {wanted} WHERE name = {literal(name)}) AS l{n} "
                f"ON {'true' if name in self.everywhere else f'l{n}.key = i.{key}'}"
            )
        return f"(SELECT i.*, {', '.join(columns)} FROM {rows} AS i {' '.join(joins)})"


def first_pages(scope: Scope) -> Relation:
    return f"(FROM {scope.test} WHERE NOT {LATER_PAGE})"


def _live(scope: Scope, named: list[str]) -> list[str]:
    given = scope.question.control
    logged = []
    if "ranker" in scope.store.labels:
        sql = f"SELECT DISTINCT ranker FROM {scope.test} WHERE ranker NOT NULL ORDER BY 1"
        logged = scope.db.column(f"{sql} LIMIT {MOST_RANKERS + 1}")
    if not logged:
        return [given or next((name for name in named if name in ("control", "live")), LOGGED)]
    control = choose_control(logged, given, scope.logged_controls if logged[1:] else logged)
    if control is None:
        raise ReplayError(
            f"{scope.store.path} does not say which of {listed(logged)} is the control. "
            f"{how_to_name_control(logged)}"
        )
    return [control, *(name for name in logged if name != control)]


@contextmanager
def open_offers(scope: Scope, inputs: Data) -> Iterator[Offers]:
    store = scope.store
    with open_workspace(READING, shared=scope.db) as workspace:
        lists = read_lists(workspace, inputs, by_impression=True)
        sql = f"SELECT name, bool_and(key IS NULL) FROM ({lists.sql}) GROUP BY 1 ORDER BY 1"
        named = dict(scope.db.rows(f"{sql} LIMIT {2 * MOST_RANKERS + 1}"))
        live = _live(scope, [*named])
        proposals = [name for name in named if name not in live]
        if not proposals:
            raise ReplayError(
                f"--inputs has only {listed([*named])}, which the log has shown already. Add the "
                "lists of a new ranker, or read the test out with `replay compare`."
            )
        if max(len(live), len(proposals)) > MOST_RANKERS:
            raise ReplayError(
                f"`screen` takes up to {MOST_RANKERS} live rankers, and as many proposals. Screen "
                "fewer at a time, or keep fewer with --where."
            )
        check_shares_items(scope.db, workspace.label, lists.items)
        yield Offers(
            live=live,
            proposals=proposals,
            lists=lists,
            in_store="lists" in store.labels,
            everywhere={name for name, everywhere in named.items() if everywhere},
            has_rankers="ranker" in store.labels,
            is_explored="(explored NOT NULL)" if "explored" in store.labels else "false",
        )
