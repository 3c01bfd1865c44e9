"""`replay import`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import duckdb
import pyarrow as pa

from replay.commands import flags
from replay.commands.flags import Flag, Names
from replay.commands.plan import with_plan
from replay.errors import ReplayError, check_choice
from replay.ingest.events.attribution import CLICK_WINDOW, ORDER_WINDOW
from replay.ingest.events.kinds import Entry
from replay.ingest.formats.tables import Data, naming_damage
from replay.ingest.formats.user_sql import saved_sql
from replay.ingest.names import ROLES
from replay.ingest.options import Reading
from replay.ingest.request import Request, accounts, carry_out
from replay.ingest.roles.finding import Mapped, RoleMap
from replay.ingest.vendors.base import Event
from replay.ingest.workspace import open_workspace
from replay.notices import counted
from replay.report.grid import Grid
from replay.store.transaction import changing
from replay.system.database import MEMORY_LIMIT
from replay.system.files import PathLike
from replay.system.progress import progress

#: With its header and rule, the ledger prints as ten lines at most.
LEDGER_ROWS = 8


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
    #: In a log of events: each `name`, its number of `events`, and the `kind` that they were taken
    #: for, which is None for those that were left out.
    ledger: tuple[Entry, ...] = ()
    #: Whether the store had all of the files, and so has not changed.
    is_repeat: bool = False

    def _ledger_lines(self) -> list[str]:
        rows = [[one.name[:40], f"{one.events:,}", one.kind or "left out"] for one in self.ledger]
        if len(rows) > LEDGER_ROWS:
            rest = self.ledger[LEDGER_ROWS - 1 :]
            fate = "various" if rest[0].kind else "left out"
            rows[-len(rest) :] = [
                [f"{len(rest):,} more", f"{sum(one.events for one in rest):,}", fate]
            ]
        return [Grid(["event", "count", "taken for"], rows, (0, 2)).text()] if rows else []

    def __str__(self) -> str:
        if self.is_repeat:
            return f"That is already imported, so {self.store} is as it was."
        result = (
            f"Imported {counted(self.added, 'impression')} into {self.store}, which has "
            f"{self.impressions:,}. Metrics: {', '.join([*self.metrics, 'clicks'])}."
        )
        return "\n".join([result, *self._ledger_lines(), *self.credited])


_MORE, _EVENTS, _TEXT = "Further tables", "Logs of events", "Only if a file is misread"
_FILES = "Parquet, CSV, JSON Lines, Arrow or xlsx; folders; patterns."
_MAP = f"Name a role's column. Usual names need none. The roles are {', '.join(ROLES)}."
_DWELL = (
    "Derive the metric dwell: seconds until the impression's next click. A last click gets the "
    "mean, or 0 with --missing zero."
)


def _as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else [*(names or ())]


def _table(help: str) -> Flag:
    return Flag("FILE", help, repeatable=True, group=_MORE)


def _action(spelling: str, help: str, usual: str) -> Flag:
    return Flag("NAME", help, usual, repeatable=True, spelling=spelling, group=_EVENTS)


@with_plan("import")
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
        str | None, Flag("FORMAT", "Such as '%d/%m/%Y %H:%M', or seconds.", group=_TEXT)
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
        Flag("TIME", "How long after a list its click can come.", CLICK_WINDOW, group=_EVENTS),
    ] = None,
    order_window: Annotated[
        str | None,
        Flag("TIME", "How long after a click its order can come.", ORDER_WINDOW, group=_EVENTS),
    ] = None,
    orders: Annotated[Data | None, _table("A plain table of orders, a row for each line.")] = None,
    keep: Annotated[
        Names, Flag("COLUMN", "Keep it: text as a segment, a number as a metric.", repeatable=True)
    ] = None,
    experiment: Annotated[
        str | None, Flag("NAME", "The one to read, of several experiments, flags or trials.")
    ] = None,
    time_zone: Annotated[
        str | None, Flag("ZONE", "Of times that name none, as Asia/Tokyo.", "UTC", group=_TEXT)
    ] = None,
    skip_damaged: Annotated[
        bool, Flag(None, "Skip and count cut lines, NUL bytes and empty files.", group=_TEXT)
    ] = False,
    quotes: Annotated[
        str | None,
        Flag("doubled|backslash|none", "How a field holds a quote.", "doubled", group=_TEXT),
    ] = None,
    running_totals: Annotated[
        bool | None, Flag(None, "Whether a click's durations are totals so far.", group=_EVENTS)
    ] = None,
    padding: Annotated[
        str | None, Flag("ID|none", "What fills up a short list, such as 0.", group=_TEXT)
    ] = None,
    plan: flags.Plan = None,
) -> Imported:
    """Import a log into a store, whole or not at all.

    `files`, `items`, `clicks`, `assignments` and `orders` are each a path, a pattern, a Polars,
    pandas or Arrow table, or a list of those. `map` gives columns by role, as in `{"item": "doc",
    "value": ["dwell"]}`. With `append`, `files` may be empty. docs/your-data.md explains the rest.
    """
    if missing is not None:
        check_choice("--missing rule", missing, ("zero", "mean"))
    named = {
        Event.IMPRESSION: impression_actions,
        Event.CLICK: click_actions,
        Event.ORDER: value_actions,
    }
    reading = Reading(
        encoding=encoding,
        delimiter=delimiter,
        header=header,
        sheet=sheet,
        decimal=decimal,
        list_separator=list_separator,
        time_format=time_format,
        skip_damaged=skip_damaged,
        quotes=quotes,
        padding=None if padding is None else str(padding),
        sql=sql and (saved_sql(sql) or sql),
    )
    request = Request(
        files=files,
        clicks=clicks,
        assignments=assignments,
        orders=orders,
        items=items,
        mapped=Mapped.parse(map),
        named={kind: _as_list(names) for kind, names in named.items() if names},
        dwell=dwell_from_clicks,
        keep=_as_list(keep),
        append=append,
        rules={
            "missing": missing,
            "click": click_window,
            "order": order_window,
            "experiment": experiment,
            "time_zone": time_zone,
            "running_totals": {True: "yes", False: "no", None: None}[running_totals],
        },
    )
    try:
        with (
            changing(Path(store), append) as change,
            open_workspace(reading, memory_limit, change.staging) as workspace,
            naming_damage(workspace),
            progress("Importing"),
        ):
            before, (after, ledger) = change.before, carry_out(workspace, change, request)
            credited = accounts(workspace.db, after) if after.orders != before.orders else ()
            if after != before:
                change.commit(after)
    except (OSError, duckdb.Error, pa.ArrowException) as error:
        raise ReplayError(
            f"The import into {store} failed, and changed nothing: {error}\n"
            "Check that the disk has room and can be written to, and run it again."
        ) from None
    counts = after.parts[-1].counts if after.parts != before.parts else {}
    added = after.impressions - before.impressions
    return Imported(
        after.path,
        added,
        after.impressions,
        after.metrics,
        counts,
        credited,
        tuple(ledger),
        after == before,
    )
