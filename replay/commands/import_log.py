"""`replay import`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import duckdb
import pyarrow as pa

from replay.commands import flags
from replay.commands.flags import Flag
from replay.errors import ReplayError, check_choice
from replay.notices import counted
from replay.reading.names import ROLES, snake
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


_MORE, _EVENTS, _TEXT = "Further tables", "Logs of events", "Only if a file is misread"
_FILES = "Parquet, CSV, JSON Lines, Arrow or xlsx; folders; patterns."
_MAP = f"Name a role's column. Usual names need none. The roles are {', '.join(ROLES)}."
_DWELL = (
    "Derive the metric dwell: seconds until the impression's next click. A last click gets the "
    "mean, or 0 with --missing zero."
)


def _table(help: str) -> Flag:
    return Flag("FILE", help, repeatable=True, group=_MORE)


def _action(spelling: str, help: str, usual: str) -> Flag:
    return Flag("NAME", help, usual, repeatable=True, spelling=spelling, group=_EVENTS)


def import_log(
    files: Annotated[Data, Flag("FILE", _FILES, repeatable=True, positional=True)],
    store: Annotated[PathLike, Flag("DIR", "The store to make, or to add to.", required=True)],
    *,
    map: Annotated[RoleMap | None, Flag("ROLE=COLUMN", _MAP, repeatable=True)] = None,
    items: Annotated[Data | None, _table("Item features, a row for each item.")] = None,
    clicks: Annotated[Data | None, _table("A separate table of clicks.")] = None,
    sql: Annotated[
        str | None, Flag("QUERY", "Import this query, or .sql file, over `source`.")
    ] = None,
    missing: Annotated[str | None, Flag("zero|mean", "The value of a click without one.")] = None,
    append: Annotated[bool, Flag(None, "Add to an existing store.")] = False,
    dwell_from_clicks: Annotated[bool, Flag(None, _DWELL)] = False,
    click_actions: Annotated[
        Sequence[str], _action("--click-action", "An event that counts as a click.", "*click*")
    ] = (),
    header: Annotated[
        bool, Flag(None, "Without a header, columns are named 1, 2, 3.", group=_TEXT)
    ] = True,
    encoding: Annotated[
        str | None, Flag("NAME", "Such as cp1252 or shift_jis.", group=_TEXT)
    ] = None,
    delimiter: Annotated[
        str | None, Flag("CHAR", "Between fields, such as ; or tab.", group=_TEXT)
    ] = None,
    decimal: Annotated[str | None, Flag(".|,", "The decimal mark.", group=_TEXT)] = None,
    list_separator: Annotated[
        str | None, Flag("TEXT", "Between the entries of a list.", group=_TEXT)
    ] = None,
    time_format: Annotated[
        str | None, Flag("FORMAT", "Such as '%d/%m/%Y %H:%M'.", group=_TEXT)
    ] = None,
    sheet: Annotated[str | None, Flag("NAME", "The sheet of a workbook.", group=_TEXT)] = None,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
    impression_actions: Annotated[
        Sequence[str], _action("--impression-action", "An event that shows items.", "*impression*")
    ] = (),
    value_actions: Annotated[
        Sequence[str], _action("--value-action", "A later event that brings a value.", "*purchase*")
    ] = (),
    assignments: Annotated[Data | None, _table("Which user was assigned to which ranker.")] = None,
    click_window: Annotated[
        str | None,
        Flag("TIME", "How long after a list its click can come.", Windows.click, group=_EVENTS),
    ] = None,
    order_window: Annotated[
        str | None,
        Flag("TIME", "How long after a click its order can come.", Windows.order, group=_EVENTS),
    ] = None,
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
