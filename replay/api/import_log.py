"""`replay import`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from replay.api.plan_file import with_plan
from replay.api.types import Names, PathLike, Tables
from replay.errors import ReplayError, check_choice
from replay.ingest.events.kinds import LedgerEntry
from replay.ingest.formats.tables import naming_damage
from replay.ingest.formats.user_sql import saved_sql
from replay.ingest.options import Reading
from replay.ingest.request import ImportRequest, accounts, run_import
from replay.ingest.roles.finding import Mapped, RoleMap
from replay.ingest.vendors.base import Event
from replay.ingest.workspace import open_workspace
from replay.notices import counted
from replay.report.grid import Grid
from replay.store.transaction import changing
from replay.system.database import MEMORY_LIMIT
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
    ledger: tuple[LedgerEntry, ...] = ()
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


def _as_list(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else [*(names or ())]


@with_plan("import")
def import_log(
    files: Tables,
    store: PathLike,
    *,
    map: RoleMap | None = None,
    items: Tables = None,
    clicks: Tables = None,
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
    assignments: Tables = None,
    click_window: str | None = None,
    order_window: str | None = None,
    orders: Tables = None,
    keep: Names = None,
    experiment: str | None = None,
    time_zone: str | None = None,
    skip_damaged: bool = False,
    quotes: str | None = None,
    running_totals: bool | None = None,
    padding: str | None = None,
    plan: PathLike | None = None,
) -> Imported:
    """Import a log into a store, whole or not at all.

    Wherever a file can be given, so can a Polars, pandas or Arrow table, or a list of those.
    docs/your-data.md explains the roles of the columns.

    Args:
        files: Parquet, CSV, JSON Lines, Arrow or xlsx files; folders; or patterns.
        store: The store to make, or to add to.
        map: Name the column of a role, such as impression, query, position, item, clicked, value,
            time, user or ranker. Usual names need none. In Python it can also be a mapping, as in
            `{"item": "doc", "value": ["dwell"]}`.
        items: Item features, with a row for each item.
        clicks: A separate table of clicks.
        sql: Import the result of this query, or .sql file, over the view `source`.
        missing: The value of a click that has none.
        append: Add to an existing store.
        dwell_from_clicks: Derive the metric `dwell`: the seconds until the impression's next click.
            A last click gets the mean, or 0 where missing values are zero.
        click_actions: An event that counts as a click. By default its name has `click`.
        header: Without a header, the columns are named 1, 2, 3.
        encoding: The encoding of text that is not Unicode, such as cp1252 or shift_jis.
        delimiter: What stands between fields, such as ; or tab.
        decimal: The decimal mark.
        list_separator: What stands between the entries of a list.
        time_format: A format such as '%d/%m/%Y %H:%M'; or `seconds` or `milliseconds` from any
            start.
        sheet: The sheet of a workbook.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.
        impression_actions: An event that shows items. By default its name has `impression`.
        value_actions: A later event that brings a value. By default its name has `purchase`.
        assignments: A table of which user was assigned to which ranker.
        click_window: How long after a list its click can come. By default it is 24h.
        order_window: How long after a click its order can come. By default it is 7d.
        orders: A plain table of orders, with a row for each line.
        keep: Keep this column: text as a segment, and a number as a metric.
        experiment: The one to read, of several experiments, flags or trials.
        time_zone: The zone of times that name none, such as Asia/Tokyo. By default it is UTC.
        skip_damaged: Skip and count cut lines, NUL bytes and empty files.
        quotes: How a field holds a quote. By default it is doubled.
        running_totals: Whether a click's several durations are totals so far.
        padding: The id that fills up a short list, such as 0.
        plan: A TOML file that gives any of the other arguments. Those given here go first.

    Returns:
        `Imported`, which says how many impressions were `added`, and what was left out.

    Raises:
        ReplayError: If a file is damaged or ambiguous. The message names the place and a remedy,
            and the store is as it was.

    Example:
        >>> import polars as pl
        >>> log = pl.DataFrame({"shown": [["a", "b"]], "opened": [["b"]], "dwell": [[12.5]]})
        >>> replay.import_log(log, "out/store", map={"clicked_items": "opened"}).added
        1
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
    request = ImportRequest(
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
        },
        running_totals=running_totals,
    )
    try:
        with (
            changing(Path(store), append) as change,
            open_workspace(reading, memory_limit, change.staging) as workspace,
            naming_damage(workspace),
            progress("Importing"),
        ):
            before, (after, ledger) = change.before, run_import(workspace, change, request)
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
