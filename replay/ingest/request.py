"""One import, from the files that it was given to the store that it leaves."""

from dataclasses import dataclass, replace

from replay.errors import ReplayError
from replay.ingest.events.attribution import Windows
from replay.ingest.events.kinds import Actions
from replay.ingest.events.linking import Rules
from replay.ingest.events.records import Log
from replay.ingest.events.sources import Given, says_clicks
from replay.ingest.features import write_features
from replay.ingest.formats.tables import Data, open_some_tables, open_tables
from replay.ingest.formats.user_sql import apply_sql, reads_clicks
from replay.ingest.part import add_part
from replay.ingest.roles.finding import Mapped
from replay.ingest.workspace import Table, Workspace
from replay.store.index import INDEX, write_index
from replay.store.manifest import Store
from replay.store.orders import account
from replay.store.transaction import Change
from replay.system.database import Connection, parquet


@dataclass(frozen=True, kw_only=True)
class Request:
    files: Data
    clicks: Data | None
    assignments: Data | None
    orders: Data | None
    items: Data | None
    mapped: Mapped
    actions: Actions
    sql: str | None
    dwell: bool
    keep: list[str]
    append: bool
    #: Those that a store of events keeps as they were last given. None leaves one as it is.
    rules: dict[str, str | None]

    @property
    def has_files(self) -> bool:
        return not isinstance(self.files, list | tuple) or bool(self.files)

    @property
    def brings_events(self) -> bool:
        return any(data is not None for data in (self.clicks, self.assignments, self.orders))


def _log_tables(workspace: Workspace, store: Store, request: Request) -> list[Table]:
    if request.has_files or not (request.brings_events and store.parts):
        return open_some_tables(workspace, request.files)
    if not any(part.events for part in store.parts):
        raise ReplayError(
            f"{store.path} keeps no events that these could be joined to. Import the log again "
            "into a new store, together with them."
        )
    return []


def _add_log(workspace: Workspace, change: Change, request: Request) -> Store:
    before, sql = change.before, request.sql
    kept = before.rules | {rule: value for rule, value in request.rules.items() if value}
    workspace.reading = replace(workspace.reading, time_zone=kept.get("time_zone"))
    workspace.serial = before.serial
    tables = _log_tables(workspace, before, request)
    log_files = len(workspace.files)
    of_clicks = None if request.clicks is None else open_tables(workspace, request.clicks)
    if sql is not None and tables:
        workspace.serial = before.serial
        tables = apply_sql(workspace, tables, of_clicks, sql)
        if reads_clicks(sql) and says_clicks(tables[0], request.mapped):
            of_clicks = None
    assigned, orders = (
        [] if data is None else open_some_tables(workspace, data)
        for data in (request.assignments, request.orders)
    )
    given = Given(
        tables=tables,
        click_tables=of_clicks,
        assignment_tables=assigned,
        order_tables=orders,
        mapped=request.mapped,
        actions=request.actions,
        dwell=request.dwell,
        keep=[*dict.fromkeys(before.keep + request.keep)],
        experiment=kept.get("experiment"),
        may_continue=request.append,
    )
    rules = Rules(
        windows=Windows(kept.get("click", Windows.click), kept.get("order", Windows.order)),
        missing=kept.get("missing"),
        experiment=given.experiment,
        is_strict=not request.append,
    )
    log = Log(workspace, before, given, rules)
    if log.events and kept != before.rules:  # All events are to be joined by the new rules.
        before = replace(before, traits=[])
    after = add_part(log, change, before, log_files, sql)
    return replace(after, rules=kept if log.events else before.rules, keep=[*given.keep])


def carry_out(workspace: Workspace, change: Change, request: Request) -> Store:
    """The store as it is to be. Its files are in place, and count once it is committed."""
    before = after = change.before
    item_column = next(iter(request.mapped.columns("item")), "item")
    if request.has_files or request.brings_events or request.items is None or not before.parts:
        after = _add_log(workspace, change, request)
        item_column = after.parts[-1].columns["item"]
    if request.items is not None:
        # These options describe the log, and a features file is often unlike it.
        workspace.reading = replace(workspace.reading, header=True, delimiter=None, sheet=None)
        earlier = before.path / before.items if before.items else None
        features = write_features(workspace, request.items, item_column, earlier)
        after = replace(after, items=change.adopt(features, "items"))
    after = replace(after, synthetic=after.synthetic or workspace.synthetic)
    if before.parts and after.parts[-1].events:
        # It would take longer each day. The first command that needs the index builds it.
        (after.path / INDEX).unlink(missing_ok=True)
    else:
        write_index(workspace.connection, after)
    return after


def accounts(connection: Connection, store: Store) -> tuple[str, ...]:
    """For each metric of the store's orders, where all of it went."""
    if store.orders is None:
        return ()
    orders, window = parquet([store.path / store.orders]), store.rules.get("order", Windows.order)
    found = (account(connection, orders, metric, window) for metric in store.measured["orders"])
    return tuple(filter(None, found))
