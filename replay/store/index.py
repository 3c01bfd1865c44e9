"""How often each query showed each ranking: SQL for it, and the index, which can be rebuilt."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from replay.errors import ReplayError
from replay.store.manifest import Store
from replay.system.database import Database, Relation, connect, literal
from replay.system.files import digest, replacing
from replay.system.folders import locked

#: The positions of a ranking that a replay compares, unless told otherwise.
USUAL_DEPTH = 3
INDEX, INDEX_LOCK = "index.duckdb", ".index.lock"


def by_popularity(
    rows: Relation, depth: int | None, within: str = "query", shown: str = "impressions"
) -> Relation:
    """A row for each `ranking`, cut to `depth`, with its `impressions` and its `place`.

    Place 1 is the most shown among the rankings that agree in the columns `within`. Ties go to the
    ranking whose item ids sort first. `shown` is SQL for the impressions that a row stands for.
    """
    cut = f"[:{depth}]" if depth else ""
    return f"""(
        SELECT *,
            row_number() OVER (PARTITION BY {within} ORDER BY impressions DESC, ranking) AS place
        FROM (
            SELECT {within}, items{cut} AS ranking, sum({shown})::BIGINT AS impressions
            FROM {rows} GROUP BY ALL))"""


def full_rankings(depth: int, rows: Relation = "rankings") -> Relation:
    """`by_popularity`, of those rows of the view `rankings` that reach the depth."""
    return by_popularity(f"(FROM {rows} WHERE len(items) >= {depth})", depth)


def _stamp(store: Store) -> str:
    return digest([part.file for part in store.parts])


def _rankings(store: Store) -> str:
    rows = f"FROM {store.rows} WHERE {store.at_top}"
    return f"SELECT query, items, count(*) AS impressions {rows} GROUP BY ALL"


def _is_foreign(path: Path) -> bool:
    """Whether it is a sound database with other tables than ours. A damaged one can be rebuilt."""
    with suppress(duckdb.Error, UnicodeError), connect() as db:
        db.execute(f"ATTACH {literal(str(path.absolute()))} AS found (READ_ONLY, TYPE duckdb)")
        listing = "SELECT table_name FROM information_schema.tables WHERE table_catalog = 'found'"
        return set(db.column(listing)) != {"built", "rankings"}
    return False


def check_index_is_ours(folder: Path) -> None:
    if (folder / INDEX).exists() and _is_foreign(folder / INDEX):
        raise ReplayError(f"{folder / INDEX} has tables that replay did not write. Move it away.")


@contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    """Under this lock, any unfinished index was left by a process that was killed."""
    with locked(folder, INDEX_LOCK, f"Waiting for another command to index {folder}."):
        for unfinished in folder.glob(f".{INDEX}.{'[0-9a-f]' * 8}.tmp*"):
            unfinished.unlink(missing_ok=True)
        yield


def remove_index(folder: Path) -> None:
    with _sole_writer(folder):
        (folder / INDEX).unlink(missing_ok=True)


def write_index(db: Database, store: Store) -> None:
    """Build the index aside and move it into place, so that no reader meets a writer's lock."""
    if "?" in str(store.path.absolute()):
        return  # DuckDB cannot write a database to such a path, so readers index in memory.
    with _sole_writer(store.path), replacing(store.path / INDEX) as scratch:
        db.execute(f"ATTACH {literal(str(scratch.absolute()))} AS fresh (TYPE duckdb)")
        try:
            db.execute(f"CREATE TABLE fresh.rankings AS {_rankings(store)} ORDER BY query")
            db.execute(f"CREATE TABLE fresh.built AS SELECT '{_stamp(store)}' AS stamp")
            db.execute("CHECKPOINT fresh")
        finally:
            with suppress(duckdb.Error):
                db.execute("DETACH fresh")
            scratch.with_name(scratch.name + ".wal").unlink(missing_ok=True)


def _attach(db: Database, store: Store) -> bool:
    """Attach the index if it is there, current, and can be read to the end."""
    path = literal(str((store.path / INDEX).absolute()))
    with suppress(duckdb.Error, UnicodeError, IndexError):
        db.execute(f"ATTACH {path} AS stored (READ_ONLY, TYPE duckdb)")
        stamp, impressions, _ = db.row(
            "SELECT (FROM stored.built), sum(impressions), max(hash(query, items)) "
            "FROM stored.rankings"
        )
        if (stamp, impressions or 0) == (_stamp(store), store.top_rankings):
            return True
    db.execute("DETACH DATABASE IF EXISTS stored")
    return False


def create_rankings_view(db: Database, store: Store) -> None:
    if not (attached := _attach(db, store)):
        with suppress(duckdb.IOException, duckdb.PermissionException, OSError, ReplayError):
            check_index_is_ours(store.path)
            write_index(db, store)
            attached = _attach(db, store)
    if attached:
        db.execute("CREATE VIEW rankings AS FROM stored.rankings")
    else:  # It cannot be written, so the index lives for as long as this connection.
        db.execute(f"CREATE TABLE rankings AS {_rankings(store)}")
