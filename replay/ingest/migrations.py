"""What an append must allow for in a store that an earlier release wrote."""

from pathlib import Path

from replay.column_names import ID_ROLES, LABELS
from replay.ingest.workspace import Workspace
from replay.store.manifest import Store, StorePart
from replay.system.database import Database, Relation, name, parquet


def _stored_ids(store: Store, part: StorePart, role: str) -> str | None:
    """SQL for the ids of a role that one import stored."""
    if part.events:
        return f"SELECT {name(role)} AS id FROM {parquet([store.path / part.events])}"
    column = {"item": "unnest(items)", "visitor": '"user"'}.get(role, name(role))
    is_stored = role not in ("user", "visitor") or "user" in part.labels
    return f"SELECT {column} AS id FROM {parquet([store.path / part.file])}" if is_stored else None


def stored_floats(db: Database, store: Store) -> dict[str, Relation]:
    """By role, the ids such as 7.0 that releases before store format 7 kept with their ending.

    An id that the store also has without the ending is left out, and so goes by that form.
    """
    found, earlier = {}, [part for part in store.parts if not part.has_whole_ids]
    is_float = r"regexp_full_match(id, '-?\d+\.0?')"
    for role in ID_ROLES:
        every = [sql for part in earlier if (sql := _stored_ids(store, part, role))]
        floats = [
            sql
            for sql in every
            if not db.has_rows(f"FROM ({sql}) WHERE id <> '' AND NOT {is_float}")
        ]
        if floats:
            found[role] = db.table(
                f"""SELECT DISTINCT id FROM ({" UNION ALL ".join(floats)}) WHERE {is_float}
                AND split_part(id, '.', 1) NOT IN
                    (FROM ({" UNION ALL ".join(every)}) WHERE id NOT NULL)"""
            )
    return {role: ids for role, ids in found.items() if db.has_rows(f"FROM {ids}")}


def as_stored(workspace: Workspace, role: str, given: str) -> str:
    """SQL for an id in the form that the store has it in."""
    if not (stored := workspace.stored_floats.get(role)):
        return given
    forms = (f"({given}) || '{ending}'" for ending in (".0", "."))
    cases = " ".join(f"WHEN {form} IN (FROM {stored}) THEN {form}" for form in forms)
    return f"CASE {cases} ELSE {given} END"


def with_earlier_rests(workspace: Workspace, new: Path, earlier: Relation) -> Path:
    """Before store format 6, `rest` was DuckDB's own hash, which cannot be worked out again. So an
    event that equals one of those in all else takes its `rest`, and is known as its repeat."""
    old = f"(FROM {earlier} UNION ALL BY NAME (FROM {parquet([new])} LIMIT 0))"
    columns = 'kind, impression, "user", visitor, item, position, time, click_time, "order", line'
    rests = f"SELECT hash({columns}) AS __same, min(rest) AS __rest FROM {old} GROUP BY 1"
    return workspace.saved(
        f"""SELECT new.* REPLACE (coalesce(__rest, rest) AS rest)
        FROM {parquet([new])} AS new LEFT JOIN ({rests}) ON hash({columns}) = __same""",
    )


def remembered_map(store: Store) -> list[list[str]]:
    """The pairs of role and column that earlier imports were given. Before format 6, a store knew
    only which columns it took."""
    if (pairs := store.settings.get("map")) is not None:
        return pairs
    return [[r, c] for part in store.parts[-1:] for r, c in part.columns.items() if r in LABELS]
