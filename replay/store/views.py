"""A read-only connection to a store, with the views that users query."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from replay.errors import ReplayError
from replay.store.filtering import Filter, nothing_left
from replay.store.index import create_rankings_view
from replay.store.manifest import (
    CLICKS,
    LATER_PAGE,
    NUMBER,
    POSITIONS,
    TEAMS,
    Store,
    filled_column,
    kept_column,
)
from replay.system.database import (
    MEMORY_LIMIT,
    Database,
    Relation,
    connect,
    is_resource_error,
    name,
    parquet,
    stable_hash,
)

EVERYTHING = Filter()
#: SQL for the hash that stands for a user.
USER_UNIT = stable_hash('"user"')
#: SQL for a text that no user's id is, and for an impression's random number, which that settles.
ID_TEXT = "'impression ' || impression"
ID_DRAW = stable_hash(ID_TEXT)


def values_of(metric: str) -> str:
    """SQL for a metric's list of values in the view `impressions`; null without a click."""
    if metric == CLICKS:
        return "list_transform(clicked, lambda click: CASE WHEN click THEN 1::DOUBLE END)"
    return name(metric)


def item_values(metric: str) -> Relation:
    """A row for each item shown, with its `value` if it was clicked."""
    return f"(SELECT unnest(items) AS item, unnest({values_of(metric)}) AS value FROM impressions)"


def create_views(
    db: Database, store: Store, indexed: bool = True, only: Filter = EVERYTHING
) -> None:
    # Otherwise each of many queries would parse a large part's footer again.
    db.execute("SET parquet_metadata_cache = true")
    metrics = [name(metric) for metric in store.metrics]
    labels = [name(role) for role in store.labels if role != "lists"]
    time = ["time"] if store.has_time else []
    stored = ["impression", "query", "items", "clicked", *time, *metrics, *labels]
    for column, kind in store.kept.items():
        text = name(kept_column(column))
        number = f"nullif(try_cast({text} AS DOUBLE), 'nan')"
        stored.append(f"{number if kind == NUMBER else text} AS {name(column)}")
        labels.append(name(column))
    unnested = [
        "impression, query, unnest(items) AS item, generate_subscripts(items, 1) AS position",
        "unnest(clicked) AS clicked",
        *time,
        *(f"unnest({metric}) AS {metric}" for metric in metrics),
        *labels,
    ]
    if store.has_teams:
        stored.append(TEAMS)
        unnested.append(f"unnest({TEAMS}) AS team")
    if "lists" in store.labels:
        stored.append("""from_json(lists, '"MAP(VARCHAR, VARCHAR[])"') AS lists""")
    if "positions" not in store.metrics:
        logged = POSITIONS if any(part.has_positions for part in store.parts) else "NULL"
        stored.append(f"coalesce({logged}, range(1, len(items) + 1)) AS positions")

    columns = ", ".join(stored)
    hidden = [
        f"{store.is_later_page} AS {LATER_PAGE}",
        *map(name, map(filled_column, store.filled)),
    ]
    db.execute(f"CREATE VIEW pages AS SELECT {columns}, {', '.join(hidden)} FROM {store.rows}")
    at_top = f"SELECT {columns} FROM {store.rows} WHERE {store.at_top}"
    chosen = only.condition(db, store)
    views = {
        "impressions": f"FROM (SELECT {columns} FROM {store.rows}) WHERE {chosen}",
        "first_pages": f"FROM ({at_top}) WHERE {chosen}",
        "log": f"SELECT {', '.join(unnested)} FROM impressions",
    }
    if store.orders:
        views["orders"] = f"FROM {parquet([store.path / store.orders])}"
    for view, sql in views.items():
        db.execute(f"CREATE VIEW {view} AS {sql}")
    if only != EVERYTHING:
        counted = "SELECT query, items, count(*) AS impressions FROM first_pages GROUP BY ALL"
        if not db.value(f"CREATE TABLE rankings AS {counted}"):
            raise nothing_left(store)
    elif indexed:
        create_rankings_view(db, store)
    items = "SELECT DISTINCT unnest(items) AS item FROM impressions"
    if store.items:
        items = f"FROM {parquet([store.path / store.items])}"
    db.execute(f"CREATE VIEW items AS {items}")


def keep_snapshot(db: Database, store: Store) -> None:
    """Copy the files that later imports replace, so that the views can outlast them."""
    for view in ("orders", "items"):
        if file := getattr(store, view):
            db.execute(f"CREATE TABLE __{view} AS FROM {parquet([store.path / file])}")
            db.execute(f"CREATE OR REPLACE VIEW {view} AS FROM __{view}")


@contextmanager
def read(
    store: Store, memory_limit: str = MEMORY_LIMIT, indexed: bool = True, only: Filter = EVERYTHING
) -> Iterator[Database]:
    """Unless it is `indexed`, it lacks the view `rankings`, and opens sooner. All views of
    impressions but `pages` have `only` some."""
    with connect(memory_limit) as db:
        try:
            create_views(db, store, indexed, only)
            yield db
        except duckdb.Error as error:
            if is_resource_error(error):
                raise
            raise ReplayError(
                f"The store {store.path} cannot be read ({error}). Restore it from a copy, or "
                "import the log again into a new folder."
            ) from None


def text_of(store: Store, metric: str) -> str:
    """SQL for a text for each impression, which the order of the imported rows cannot change."""
    if not store.numbered:
        return ID_TEXT
    content = ["query", "items", "clicked", values_of(metric)]
    content.append(f"row_number() OVER (PARTITION BY hash({', '.join(content)}))")
    return f"to_json([{', '.join(f'to_json({part})' for part in content)}])::VARCHAR"


def unit_of(store: Store, draw: str = ID_DRAW) -> str:
    """SQL for a hash of what was assigned to a ranker: the user or, without one, `draw`."""
    by_user = f'CASE WHEN "user" IS NULL THEN {draw} ELSE {USER_UNIT} END'
    return by_user if "user" in store.labels else draw
