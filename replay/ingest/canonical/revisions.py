"""What an import changes among the impressions that follow from a store's events.

A stored part never changes. So the new part holds the impressions that are new or differ, and a
file beside it lists those of earlier parts that no longer count.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from replay.ingest.canonical.impressions import FoldedImpressions
from replay.ingest.workspace import Workspace
from replay.store.manifest import Store
from replay.system.database import Database, Relation, name, parquet

#: Counts of what never became a stored event.
_OF_ONE_IMPORT = ("other_events", "events_without_user", "damaged_lines", "bot_rows")


class Revision(NamedTuple):
    #: The impressions that were worked out, with `path` holding only those that are new or differ.
    #: Their `number` and `counts` say by how much the store's change.
    changed: FoldedImpressions
    #: The ids of the impressions that they replace, if there are any.
    replaced: Path | None
    #: SQL for all of the store's orders.
    orders: str | None
    #: The users of whom it touches something that the store has otherwise. It is then wrong.
    in_conflict: frozenset[str | None] = frozenset()


def of_events(store: Store) -> Store:
    """The store, with only the parts that were worked out from its events."""
    return replace(store, parts=[part for part in store.parts if part.events])


def _only_in(rows: Relation, others: Relation, columns: list[str]) -> str:
    digest = f"hash({', '.join(f'r.{name(column)}' for column in columns)})"
    digests = f"SELECT impression, {digest} AS __digest FROM {others} AS r"
    return f"""FROM {rows} AS r ANTI JOIN ({digests}) AS o
        ON r.impression = o.impression AND __digest = {digest}"""


def _revision(
    workspace: Workspace, old: Relation, number: int, counts: Counter[str], after: FoldedImpressions
) -> Revision:
    """From the `old` impressions, with their `number` and `counts`."""
    db, new = workspace.db, parquet([after.path])
    columns = db.sql(f"FROM {new}").columns
    old = f"(FROM {old} UNION ALL BY NAME (FROM {new} LIMIT 0))"
    path = workspace.saved(f"{_only_in(new, old, columns)} ORDER BY query, impression")
    replaced = workspace.saved(f"SELECT impression {_only_in(old, new, columns)}")
    gone = db.has_rows(f"FROM {parquet([replaced])}")
    more = after.counts.copy()
    more.subtract(counts)
    changed = FoldedImpressions(after.records, path, after.number - number, more)
    return Revision(changed, replaced if gone else None, after.records.orders)


def of_whole(workspace: Workspace, store: Store, after: FoldedImpressions) -> Revision:
    """`after` follows from all of the store's events and the new ones."""
    earlier = of_events(store)
    if not earlier.parts:
        return Revision(after, None, after.records.orders)
    counts = Counter({key: n for key, n in earlier.counts.items() if key not in _OF_ONE_IMPORT})
    return _revision(workspace, earlier.rows, earlier.impressions, counts, after)


def _differing(one: str, other: str) -> str:
    return f"(({one}) EXCEPT ALL ({other})) UNION ALL (({other}) EXCEPT ALL ({one}))"


def _touched(before: FoldedImpressions, after: FoldedImpressions, revision: Revision) -> str:
    """SQL for the impressions that change, or gain or lose a click: a further one does not show."""
    changing = parquet(filter(None, (revision.changed.path, revision.replaced)))
    old, new = (one.records.parts[0].activity.clicks for one in (before, after))
    if not new:
        return f"SELECT impression FROM {changing}"
    moved = _differing(*(f"SELECT impression, position FROM {rows}" for rows in (old, new)))
    return f"SELECT impression FROM {changing} UNION SELECT impression FROM ({moved})"


def _unlike_stored(db: Database, store: Store, before: FoldedImpressions, ids: str) -> str:
    """SQL for the `user` of each of these impressions that is not stored as it is in `before`."""
    old, chosen = parquet([before.path]), db.table(ids)
    columns = db.sql(f"FROM {old}").columns
    user = '"user"' if "user" in columns else "NULL"
    stored, expected = (
        db.table(
            f"""SELECT {user} AS "user", hash({", ".join(map(name, columns))})
            FROM {rows} AS r SEMI JOIN {chosen} USING (impression)"""
        )
        for rows in (of_events(store).rows, old)
    )
    return f'SELECT "user" FROM ({_differing(f"FROM {stored}", f"FROM {expected}")})'


def of_some(
    workspace: Workspace, store: Store, before: FoldedImpressions, after: FoldedImpressions
) -> Revision:
    """`before` follows from some of the store's events, and `after` from those and the new ones.

    At their edges both are wrong in the same way, as where a click's list is not among them. So
    only their difference counts, and what that touches is checked against the store.
    """
    db = workspace.db
    revision = _revision(workspace, parquet([before.path]), before.number, before.counts, after)
    in_conflict = _unlike_stored(db, store, before, _touched(before, after, revision))
    if store.orders:
        old, new = (db.table(f"{one.records.orders}") for one in (before, after))
        columns = ", ".join(map(name, db.sql(f"FROM {new}").columns))
        stored = f"SELECT {columns} FROM {parquet([store.path / store.orders])}"
        gone, added = f"FROM {old} EXCEPT ALL FROM {new}", f"FROM {new} EXCEPT ALL FROM {old}"
        revision = revision._replace(orders=f"({stored} EXCEPT ALL ({gone})) UNION ALL ({added})")
        in_conflict += f' UNION SELECT "user" FROM (({gone}) EXCEPT ALL {stored})'
    return revision._replace(in_conflict=frozenset(db.column(in_conflict)))
