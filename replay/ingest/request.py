"""One import, from the files that it was given to the store that it leaves."""

from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

from replay.column_names import NAMES
from replay.errors import ReplayError
from replay.ingest.canonical.records import Log
from replay.ingest.canonical.sorting import Given, says_clicks
from replay.ingest.events.attribution import CLICK_WINDOW, ORDER_WINDOW
from replay.ingest.events.kinds import LedgerEntry, Names
from replay.ingest.events.linking import JoinRules
from replay.ingest.features import write_features
from replay.ingest.formats.tables import Data, open_some_tables, open_tables
from replay.ingest.formats.user_sql import apply_sql, reads_clicks
from replay.ingest.migrations import remembered_map, stored_floats
from replay.ingest.options import Reading
from replay.ingest.part import add_part
from replay.ingest.roles.finding import Mapped
from replay.ingest.vendors.base import Event
from replay.ingest.workspace import Table, Workspace
from replay.naming import snake
from replay.notices import logger
from replay.store.index import remove_index, write_index
from replay.store.manifest import Store
from replay.store.orders import account
from replay.store.transaction import Change
from replay.system.database import Database, parquet

#: A store's rules are all text.
_AS_STORED = {True: "yes", False: "no"}
#: The fields of `Reading` that a store does not remember as its `settings`.
_NOT_SETTINGS = ("mentioned", "time_zone", "skip_damaged")


@dataclass(frozen=True, kw_only=True)
class ImportRequest:
    files: Data
    clicks: Data | None
    assignments: Data | None
    orders: Data | None
    items: Data | None
    mapped: Mapped
    named: Names
    dwell: bool
    keep: list[str]
    append: bool
    #: By which events are joined. None leaves one as it was last given.
    rules: dict[str, str | None]
    running_totals: bool | None

    @property
    def has_files(self) -> bool:
        return not isinstance(self.files, list | tuple) or bool(self.files)

    @property
    def brings_events(self) -> bool:
        return any(data is not None for data in (self.clicks, self.assignments, self.orders))


class Done(NamedTuple):
    #: As it is to be. Its files are in place, and count once it is committed.
    store: Store
    ledger: list[LedgerEntry]


def _settings(store: Store, reading: Reading, request: ImportRequest) -> dict[str, Any]:
    """Those that are given now, and the others as they were last given."""
    usual = asdict(Reading())
    given = {k: v for k, v in asdict(reading).items() if v != usual[k] and k not in _NOT_SETTINGS}
    if request.dwell:
        given["dwell"] = True
    kept = [pair for pair in remembered_map(store) if not request.mapped.columns(pair[0])]
    if again := {k: v for k, v in store.settings.items() if v and k not in (*given, "map")}:
        logger.info(f"As in the last import: {', '.join(f'{k} {v!r}' for k, v in again.items())}.")
    return store.settings | given | {"map": [*map(list, request.mapped.pairs), *kept]}


def _tables(
    workspace: Workspace, store: Store, request: ImportRequest, mapped: Mapped
) -> tuple[list[Table], list[Table] | None, int]:
    """Those of the log and of --clicks, and how many files the log has."""
    sql, tables = workspace.reading.sql, []
    keys = {*NAMES["action"][0], *NAMES["action"][1], "type", *map(snake, mapped.columns("action"))}
    if request.has_files or not (request.brings_events and store.parts):
        tables = open_some_tables(workspace, request.files, () if sql else keys)
    elif not any(part.events for part in store.parts):
        raise ReplayError(
            f"{store.path} keeps no events that these could be joined to. Import the log again "
            "into a new store, together with them."
        )
    log_files, clicks = len(workspace.files), None
    if request.clicks is not None:
        clicks = open_tables(workspace, request.clicks, () if sql and reads_clicks(sql) else keys)
    if sql and tables:
        workspace.serial = store.serial
        tables = apply_sql(workspace, tables, clicks, sql)
        if reads_clicks(sql) and says_clicks(tables[0], mapped):
            clicks = None
    return tables, clicks, log_files


def _add_log(workspace: Workspace, change: Change, request: ImportRequest) -> Done:
    before = change.before
    settings = _settings(before, workspace.reading, request)
    kept = before.rules | {rule: value for rule, value in request.rules.items() if value}
    if request.running_totals is not None:
        kept["running_totals"] = _AS_STORED[request.running_totals]
    mapped = Mapped(
        tuple(map(tuple, settings["map"])),
        remembered=len(settings["map"]) - len(request.mapped.pairs),
    )
    keep = [*dict.fromkeys(before.keep + request.keep)]
    workspace.reading = replace(
        workspace.reading,
        **{k: v for k, v in settings.items() if k not in ("map", "dwell")},
        time_zone=kept.get("time_zone"),
        mentioned=frozenset(snake(c) for c in (*(c for _, c in mapped.pairs), *keep) if c),
    )
    workspace.serial, workspace.nobody = before.serial, frozenset(kept.get("nobody", "").split())
    if Event.ORDER in request.named:
        kept["orders"] = "as named"
    workspace.imported = frozenset(digest for part in before.parts for digest in part.digests)
    tables, clicks, log_files = _tables(workspace, before, request, mapped)
    assigned, orders = (
        [] if data is None else open_some_tables(workspace, data)
        for data in (request.assignments, request.orders)
    )
    workspace.imported = frozenset()
    if not workspace.files:
        return Done(before, [])
    given = Given(
        tables=tables,
        click_tables=clicks,
        assignment_tables=assigned,
        order_tables=orders,
        mapped=mapped,
        named=request.named,
        known=before.events,
        dwell=settings.get("dwell", False),
        keep=keep,
        experiment=kept.get("experiment"),
        may_continue=request.append,
        has_named_orders="orders" in kept,
    )
    rules = JoinRules(
        click_window=kept.get("click", CLICK_WINDOW),
        order_window=kept.get("order", ORDER_WINDOW),
        missing=kept.get("missing"),
        experiment=given.experiment,
        is_strict=not request.append,
        running_totals=kept["running_totals"] == _AS_STORED[True]
        if "running_totals" in kept
        else None,
        repeats_keep_time="repeats" in kept,
        knows_experiment=bool(before.parts) and given.experiment == before.rules.get("experiment"),
    )
    log = Log(workspace, before, given, rules)
    if log.rules.repeats_keep_time:
        kept["repeats"] = "keep their time"
    if workspace.nobody:
        kept["nobody"] = " ".join(sorted(workspace.nobody))
    if kept != before.rules:  # All events are to be joined by the new rules.
        before = replace(before, traits=[])
    events = {kind: [*names] for kind, names in {**before.events, **request.named}.items()}
    for entry in log.sources.ledger:
        if entry.kind and entry.name not in events.setdefault(entry.kind, []):
            events[entry.kind].append(entry.name)
    after = add_part(log, change, before, log_files)
    return Done(
        replace(after, rules=kept, keep=keep, settings=settings, events=events), log.sources.ledger
    )


def run_import(workspace: Workspace, change: Change, request: ImportRequest) -> Done:
    before = change.before
    workspace.stored_floats = stored_floats(workspace.db, before)
    after, ledger = Done(before, [])
    item_column = next(iter(request.mapped.columns("item")), "item")
    if request.has_files or request.brings_events or request.items is None or not before.parts:
        after, ledger = _add_log(workspace, change, request)
        item_column = after.parts[-1].columns.get("item", item_column)
    if request.items is not None:
        # These options describe the log, and a features file is often unlike it.
        workspace.reading = replace(workspace.reading, header=True, delimiter=None, sheet=None)
        workspace.digests = []
        earlier = before.path / before.items if before.items else None
        features = write_features(workspace, request.items, item_column, earlier)
        after = replace(after, items=change.adopt(features, "items"))
    if after == before:
        return Done(before, [])
    after = replace(after, synthetic=after.synthetic or workspace.synthetic)
    if before.parts and after.parts[-1].events:
        # It would take longer each day. The first command that needs the index builds it.
        remove_index(after.path)
    else:
        write_index(workspace.db, after)
    return Done(after, ledger)


def accounts(db: Database, store: Store) -> tuple[str, ...]:
    """For each metric of the store's orders, where all of it went."""
    if store.orders is None:
        return ()
    orders, window = parquet([store.path / store.orders]), store.rules.get("order", ORDER_WINDOW)
    found = (account(db, orders, metric, window) for metric in store.measured["orders"])
    return tuple(filter(None, found))
