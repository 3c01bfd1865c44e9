"""Adding what changed, when impressions are worked out again from all events.

A stored part never changes. So the new part holds the impressions that are new or differ, and a
file beside it lists those of earlier parts that no longer count.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from replay.reading.workspace import Workspace
from replay.store.manifest import Store
from replay.system.database import literal, name, one_row, parquet


class Revision(NamedTuple):
    changed: Path
    #: The ids of the impressions that it replaces, if there are any.
    replaced: Path | None


def of_events(store: Store) -> Store:
    """The store, with only the parts that were worked out from its events."""
    return replace(store, parts=[part for part in store.parts if part.events])


def revise(workspace: Workspace, store: Store, everything: Path) -> Revision:
    """`everything` has all impressions that follow from the store's events and the new ones."""
    connection, earlier = workspace.connection, of_events(store)
    if not earlier.parts:
        return Revision(everything, None)
    new = parquet([everything])
    columns = ", ".join(f"r.{name(column)}" for column in connection.sql(f"FROM {new}").columns)
    old = f"(FROM {earlier.rows} UNION ALL BY NAME (FROM {new} LIMIT 0))"

    def only_in(rows: str, others: str) -> str:
        digests = f"SELECT impression, hash({columns}) AS __digest FROM {others} AS r"
        return f"""FROM {rows} AS r ANTI JOIN ({digests}) AS o
            ON r.impression = o.impression AND __digest = hash({columns})"""

    changed, replaced = workspace.scratch_file(), workspace.scratch_file()
    connection.execute(
        f"COPY ({only_in(new, old)} ORDER BY query, impression) TO {literal(str(changed))}"
    )
    (count,) = one_row(
        connection, f"COPY (SELECT impression {only_in(old, new)}) TO {literal(str(replaced))}"
    )
    return Revision(changed, replaced if count else None)
