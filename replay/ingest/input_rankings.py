"""The input rankings that a user names for each query."""

from collections import defaultdict
from collections.abc import Mapping

from replay.errors import ReplayError
from replay.ingest.formats.tables import Data
from replay.ingest.named_lists import FORMS, READING, read_lists
from replay.ingest.workspace import open_workspace
from replay.store.lists import Inputs, Ranking, check_shares_items
from replay.system.database import Database


def read_inputs(db: Database, given: Data, depth: int) -> Inputs:
    """Each ranking is cut to `depth`. `db` has the views of the store."""
    named: dict[str | None, dict[str, list[str]]] = defaultdict(dict)
    with open_workspace(READING, shared=db) as workspace:
        lists = read_lists(workspace, given)
        check_shares_items(db, workspace.label, lists.items)
        sql = f"SELECT key, name, items[:{depth}] FROM ({lists.sql})"
        for query, name, items in workspace.db.rows(sql):
            named[query][name] = items
    label = workspace.label
    return {q: _checked(f"{label}, query {q!r}", found, depth) for q, found in named.items()}


def _checked(place: str, rankings: Mapping[str, list[str]], depth: int) -> dict[str, Ranking]:
    """In order of name, so that the order of a file's rows changes no result."""
    if len(rankings) < 2:
        raise ReplayError(f"{place}: a comparison needs two or more named rankings. {FORMS}")
    cut: dict[Ranking, str] = {}
    for name, items in sorted(rankings.items()):
        ranking = tuple(items)
        if len(set(ranking)) < depth:
            raise ReplayError(
                f"{place}: ranking {name!r} does not start with {depth} different items. "
                "Mend it, or lower --depth."
            )
        if ranking in cut:
            raise ReplayError(
                f"{place}: rankings {cut[ranking]!r} and {name!r} are the same down to position "
                f"{depth}. Raise --depth, or leave one out."
            )
        cut[ranking] = name
    return {name: ranking for ranking, name in cut.items()}
