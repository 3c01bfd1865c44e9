"""`replay import`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import duckdb
import pyarrow as pa

from replay.errors import ReplayError, check_choice
from replay.notices import counted
from replay.reading.names import snake
from replay.reading.options import Reading
from replay.reading.roles import Mapped, RoleMap
from replay.reading.tables import Data, naming_damage, open_some_tables, open_tables
from replay.reading.user_sql import apply_sql, reads_clicks, saved_sql
from replay.reading.workspace import open_workspace
from replay.store.importing.attribution import Windows
from replay.store.importing.events import Actions
from replay.store.importing.features import write_features
from replay.store.importing.part import add_part
from replay.store.importing.records import records
from replay.store.importing.sources import Given, says_clicks
from replay.store.importing.transaction import changing
from replay.store.index import write_index
from replay.system.database import MEMORY_LIMIT
from replay.system.files import PathLike
from replay.system.progress import progress


@dataclass(frozen=True)
class Imported:
    """What an import did."""

    store: Path
    #: The impressions that were added, and those that the store now has.
    added: int
    impressions: int
    #: The metrics, besides `clicks`.
    metrics: list[str]
    #: What was left out or merged.
    counts: dict[str, int]
    #: Sentences on how much of the value in the store's orders is credited to clicks.
    credited: tuple[str, ...] = ()

    def __str__(self) -> str:
        result = (
            f"Imported {counted(self.added, 'impression')} into {self.store}, which has "
            f"{self.impressions:,}. Metrics: {', '.join([*self.metrics, 'clicks'])}."
        )
        return "\n".join([result, *self.credited])


def import_log(
    files: Data,
    store: PathLike,
    *,
    map: RoleMap | None = None,
    items: Data | None = None,
    clicks: Data | None = None,
    sql: str | None = None,
    missing: str | None = None,
    append: bool = False,
    dwell_from_clicks: bool = False,
    click_actions: Sequence[str] = (),
    header: bool = True,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    list_separator: str | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    memory_limit: str = MEMORY_LIMIT,
    impression_actions: Sequence[str] = (),
    value_actions: Sequence[str] = (),
    assignments: Data | None = None,
    click_window: str | None = None,
    order_window: str | None = None,
) -> Imported:
    """Import a log into a store, whole or not at all.

    `files`, `items`, `clicks` and `assignments` are each a path, a pattern, a Polars, pandas or
    Arrow table, or a list of those. `map` gives columns by role, as in `{"item": "doc", "value":
    ["dwell"]}`. With `append` and `items`, `files` may be empty. docs/your-log.md explains the
    rest.
    """
    if missing is not None:
        check_choice("--missing rule", missing, ("zero", "mean"))
    mapped = Mapped.parse(map)
    mentioned = frozenset(snake(column) for _, column in mapped.pairs if column)
    reading = Reading(
        encoding, delimiter, header, sheet, decimal, list_separator, time_format, mentioned
    )
    named = (impression_actions, click_actions, value_actions)
    actions = Actions(*([names] if isinstance(names, str) else names for names in named))
    sql = sql and (saved_sql(sql) or sql)
    has_files = not isinstance(files, list | tuple) or bool(files)
    brings_events = clicks is not None or assignments is not None
    rules = {"missing": missing, "click": click_window, "order": order_window}
    credited: tuple[str, ...] = ()
    try:
        with (
            changing(Path(store), append) as change,
            open_workspace(reading, memory_limit, change.staging) as workspace,
            naming_damage(workspace),
            progress("Importing"),
        ):
            before = change.before
            after, item_column = before, next(iter(mapped.columns("item")), "item")
            if has_files or brings_events or items is None or not before.parts:
                workspace.serial = before.serial
                may_lack_files = brings_events and any(part.events for part in before.parts)
                tables = (
                    open_some_tables(workspace, files) if has_files or not may_lack_files else []
                )
                log_files = len(workspace.files)
                of_clicks = None if clicks is None else open_tables(workspace, clicks)
                if sql is not None:
                    workspace.serial = before.serial
                    tables = apply_sql(workspace, tables, of_clicks, sql)
                    if reads_clicks(sql) and says_clicks(tables[0], mapped):
                        of_clicks = None
                assigned = [] if assignments is None else open_some_tables(workspace, assignments)
                given = Given(tables, of_clicks, assigned, mapped, actions, dwell_from_clicks)
                # Kept events are joined again, by the rules that were last given.
                kept = before.rules | {rule: value for rule, value in rules.items() if value}
                missing = kept.get("missing")
                windows = Windows(
                    kept.get("click", Windows.click), kept.get("order", Windows.order)
                )
                found = records(workspace, before, given, windows, missing)
                after = add_part(
                    workspace, change, found, log_files, sql, dwell_from_clicks, missing
                )
                after = replace(after, rules=kept if found.events else before.rules)
                item_column, credited = found.columns["item"], tuple(found.parts[0].credited)
            if items is not None:
                # These options describe the log, and a features file is often unlike it.
                workspace.reading = replace(reading, header=True, delimiter=None, sheet=None)
                earlier = before.path / before.items if before.items else None
                features = write_features(workspace, items, item_column, earlier)
                after = replace(after, items=change.adopt(features, "items"))
            after = replace(after, synthetic=after.synthetic or workspace.synthetic)
            write_index(workspace.connection, after)
            change.commit(after)
    except (OSError, duckdb.Error, pa.ArrowException) as error:
        raise ReplayError(
            f"The import into {store} failed, and changed nothing: {error}\n"
            "Check that the disk has room and can be written to, and run it again."
        ) from None
    counts = after.parts[-1].counts if after.parts != before.parts else {}
    added = after.impressions - before.impressions
    return Imported(after.path, added, after.impressions, after.metrics, counts, credited)
