"""Making a log a new part of a store."""

from dataclasses import replace
from pathlib import Path

from replay.errors import ReplayError
from replay.ingest.events.activity import already_imported
from replay.ingest.events.impressions import Impressions, checked_metrics, worked_out
from replay.ingest.events.records import Log, Records
from replay.ingest.events.rejoining import rejoined
from replay.ingest.events.revisions import Revision, of_events
from replay.ingest.formats.cells import is_absent, matches
from replay.ingest.workspace import Workspace
from replay.notices import counted, logger
from replay.store.counts import COUNTS
from replay.store.manifest import NUMBER, STORED_LABELS, TEXT, Part, Store, kept_column
from replay.store.transaction import Change
from replay.system.database import has_rows, name, one_row, parquet
from replay.system.files import digest, file_digest


def _check_new_ids(workspace: Workspace, store: Store, path: Path, label: str) -> None:
    if store.parts:
        clashes, first = one_row(
            workspace.connection,
            "SELECT count(*), arg_min(impression, (length(impression), impression)) "
            f"FROM {store.rows} AS old SEMI JOIN {parquet([path])} AS new USING (impression)",
        )
        if clashes:
            raise already_imported(label, clashes, first)


def _kinds_of_kept(workspace: Workspace, records: Records, path: Path) -> dict[str, str]:
    """A kept column is a number if all its cells are, and none is written as an id would be."""
    kinds = {}
    for stored in dict.fromkeys(stored for part in records.parts for stored in part.activity.kept):
        column = name(kept_column(stored))
        is_number = f"isfinite(try_cast({column} AS DOUBLE)) AND NOT {matches(column, '0[0-9].*')}"
        text = f"FROM {parquet([path])} WHERE NOT ({is_absent(column)} OR ({is_number}) IS true)"
        kinds[stored] = TEXT if has_rows(workspace.connection, text) else NUMBER
    return kinds


def _digests(workspace: Workspace, store: Store, files: int, sql: str | None) -> list[str]:
    """Without ids, only its content shows that a file was imported before."""
    digests = []
    for label, path in workspace.files[:files]:
        if path:
            digests.append(digest(file_digest(path), str(path.parent) * ("=" in str(path)), sql))
            if any(digests[-1] in part.digests for part in store.parts):
                raise ReplayError(
                    f"{label} is in the store already. --append takes only new files."
                )
    return digests


def _adopted(workspace: Workspace, change: Change, sql: str | None, kind: str) -> str | None:
    return change.adopt(workspace.saved(f"FROM ({sql}) ORDER BY ALL"), kind) if sql else None


def _revision(log: Log, store: Store, label: str) -> Revision:
    def work_out(records: Records) -> Impressions:
        checked_metrics(store, records, log.given.dwell, label)
        return worked_out(log.workspace, records, log.given.dwell, log.rules.missing, label)

    if log.events:
        revision = rejoined(log, log.events, store, work_out)
        of_rows = replace(store, parts=[part for part in store.parts if not part.events])
    else:
        revision, of_rows = Revision(work_out(log.of_whole_rows()), None, None), store
    changed = revision.changed
    with_items = changed.number - changed.counts["empty_searches"]
    if log.events:
        with_items += of_events(store).impressions - of_events(store).counts["empty_searches"]
    if not with_items:
        raise ReplayError(f"{label} is empty: no row has an item. Check --map item=COLUMN.")
    _check_new_ids(log.workspace, of_rows, changed.path, label)
    return revision


def add_part(log: Log, change: Change, store: Store, files: int, sql: str | None) -> Store:
    """`store` with one more part, made from the workspace's first `files` files."""
    workspace = log.workspace
    label = workspace.files[0][0]
    if files > 1:
        label += f" (and {counted(files - 1, 'more file')})"
    digests = _digests(workspace, store, files, sql) if log.numbered else []
    revision = _revision(log, store, label)
    records, path, impressions, found = revision.changed
    kept, left_out = _kinds_of_kept(workspace, records, path), log.left_out
    counts = {key: n for key in COUNTS if (n := int(found[key] + left_out[key]))}
    for key, count in counts.items():
        if count > 0:
            logger.warning(f"{COUNTS[key]}: {count:,}.")
    part = Part(
        bytes=path.stat().st_size,
        file=change.adopt(path, "log"),
        impressions=impressions,
        events=change.adopt(log.events.path, "events") if log.events else None,
        replaces=change.adopt(revision.replaced, "replaced") if revision.replaced else None,
        has_time=records.has_time,
        numbered=records.numbered,
        sources=[path.name if path else label for label, path in workspace.files[:files]],
        digests=digests,
        counts=counts,
        labels=[label for label in records.labels if label in STORED_LABELS],
        kept=kept,
        filled=records.metrics,
        has_positions=True,
        has_stable_rest=True,
        has_teams=records.has_teams,
        columns=records.columns,
    )
    serial = workspace.serial if records.numbered else store.serial
    metrics = checked_metrics(store, records, log.given.dwell, label)
    after = replace(store, metrics=metrics, parts=[*store.parts, part], serial=serial)
    after = replace(after, first_mapped=store.first_mapped or log.first_mapped)
    if not log.events:
        return after
    assigned = _adopted(workspace, change, records.assigned, "assigned")
    orders = _adopted(workspace, change, revision.orders, "orders")
    return replace(
        after, assigned=assigned, orders=orders, measured=records.measured, traits=records.traits
    )
