"""Making a log a new part of a store."""

from dataclasses import replace
from pathlib import Path

from replay.errors import ReplayError
from replay.ingest.canonical.impressions import FoldedImpressions, checked_metrics, fold_impressions
from replay.ingest.canonical.records import Log, Records
from replay.ingest.canonical.rejoining import rejoined
from replay.ingest.canonical.revisions import Revision, of_events
from replay.ingest.events.activity import already_imported
from replay.ingest.formats.cells import is_absent, matches
from replay.ingest.workspace import Workspace
from replay.notices import counted, held_back, logger
from replay.store.manifest import COUNTS, NUMBER, STORED_LABELS, TEXT, Store, StorePart, kept_column
from replay.store.transaction import Change
from replay.system.database import Relation, name, parquet


def _check_new_ids(workspace: Workspace, store: Store, path: Path, label: str) -> None:
    if store.parts:
        clashes, first = workspace.db.row(
            "SELECT count(*), arg_min(impression, (length(impression), impression)) "
            f"FROM {store.rows} AS old SEMI JOIN {parquet([path])} AS new USING (impression)"
        )
        if clashes:
            raise already_imported(label, clashes, first)


def _kinds_of_kept(workspace: Workspace, store: Store, found: FoldedImpressions) -> dict[str, str]:
    """A kept column is a number if all its cells are, and none is written as an id would be. One
    that is a number in the store stays one."""
    kinds, records = {}, found.records
    for stored in dict.fromkeys(stored for part in records.parts for stored in part.activity.kept):
        column = name(kept_column(stored))
        is_number = f"isfinite(try_cast({column} AS DOUBLE)) AND NOT {matches(column, '0[0-9].*')}"
        is_text = f"NOT ({is_absent(column)} OR ({is_number}) IS true)"
        has_text = workspace.db.has_rows(f"FROM {parquet([found.path])} WHERE {is_text}")
        kinds[stored] = store.kept.get(stored, TEXT if has_text else NUMBER)
        if has_text and kinds[stored] == NUMBER:
            first = (
                f"SELECT __file, __row, {column} FROM ({records.sql}) WHERE {is_text} ORDER BY ALL"
            )
            file, row, cell = workspace.db.row(f"{first} LIMIT 1")
            logger.warning(
                f"{workspace.place(file, row)}: {cell[:80]!r} is no number, as {stored} is in the "
                "store. Such cells count as empty."
            )
    return kinds


def _overlap(workspace: Workspace, store: Store, found: FoldedImpressions) -> Relation | None:
    """Among impressions without ids, those that the store or an earlier file has too: the same
    ranking for the same user at the same moment. A date alone is no moment."""
    records, new = found.records, parquet([found.path])
    if not (records.numbered and "time" in records.roles and "user" in records.labels):
        return None
    same = '"user", time, query, items'
    rows = f"SELECT impression, {same}, 0 AS __file FROM {new}"
    if len(workspace.files) > 1:
        files = f"SELECT DISTINCT impression, __file FROM ({records.sql})"
        rows = f"SELECT impression, {same}, __file FROM {new} JOIN ({files}) USING (impression)"
    if store.has_time and "user" in store.labels:
        rows += f" UNION ALL SELECT NULL, {same}, -1 FROM {store.rows}"
    elif len(workspace.files) == 1:
        return None
    # Some logs have such twins within one file. There, only a stretch of them shows an overlap.
    repeated = workspace.db.table(
        f"""WITH marked AS (
            SELECT impression, time, __file,
                __file > min(__file) OVER (PARTITION BY hash({same})) AS is_repeat,
                count(*) OVER (PARTITION BY hash({same}), __file) > 1 AS is_twin
            FROM ({rows}) WHERE "user" NOT NULL AND time <> time::DATE),
        stretches AS (
            SELECT __file, min(time) FILTER (is_repeat) AS first,
                max(time) FILTER (is_repeat) AS last, bool_or(is_twin) AS has_twins
            FROM marked GROUP BY __file)
        SELECT impression FROM marked JOIN stretches USING (__file)
        WHERE time BETWEEN first AND last
        QUALIFY is_repeat
            AND (NOT has_twins OR avg(is_repeat::INT) OVER (PARTITION BY __file) > 0.5)""",
    )
    return repeated if workspace.db.has_rows(f"FROM {repeated}") else None


def _adopted(workspace: Workspace, change: Change, sql: str | None, kind: str) -> str | None:
    return change.adopt(workspace.saved(f"FROM ({sql}) ORDER BY ALL"), kind) if sql else None


def _revision(log: Log, store: Store, label: str) -> Revision:
    def fold(records: Records) -> FoldedImpressions:
        checked_metrics(store, records, log.given.dwell, label)
        return fold_impressions(log.workspace, records, log.given.dwell, log.rules, label)

    if log.events:
        revision = rejoined(log, log.events, store, fold)
        of_rows = replace(store, parts=[part for part in store.parts if not part.events])
    else:
        found = fold(log.of_whole_rows())
        if repeated := _overlap(log.workspace, store, found):
            with held_back():
                rest = fold(replace(found.records, repeated=repeated))
            rest.counts["repeated_impressions"] = found.number - rest.number
            found = rest
        revision, of_rows = Revision(found, None, None), store
    changed = revision.changed
    with_items = (
        changed.number - changed.counts["empty_searches"] + changed.counts["repeated_impressions"]
    )
    if log.events:
        with_items += of_events(store).impressions - of_events(store).counts["empty_searches"]
    if not with_items:
        raise ReplayError(f"{label} is empty: no row has an item. Check --map item=COLUMN.")
    _check_new_ids(log.workspace, of_rows, changed.path, label)
    return revision


def add_part(log: Log, change: Change, store: Store, files: int) -> Store:
    """`store` with one more part, made from the workspace's first `files` files."""
    workspace = log.workspace
    label = workspace.label
    if files > 1:
        label += f" (and {counted(files - 1, 'more file')})"
    revision = _revision(log, store, label)
    records, path, impressions, found = revision.changed
    kept, left_out = _kinds_of_kept(workspace, store, revision.changed), log.left_out
    counts = {key: n for key in COUNTS if (n := int(found[key] + left_out[key]))}
    for key, count in counts.items():
        if count > 0 and key != "other_events":  # The ledger has those.
            logger.warning(f"{COUNTS[key]}: {count:,}.")
    part = StorePart(
        bytes=path.stat().st_size,
        file=change.adopt(path, "log"),
        impressions=impressions,
        events=change.adopt(log.events.path, "events") if log.events else None,
        replaces=change.adopt(revision.replaced, "replaced") if revision.replaced else None,
        has_time="time" in records.roles,
        numbered=records.numbered,
        sources=[path.name if path else label for label, path in workspace.files[:files]],
        digests=[digest.result() for digest in workspace.digests],
        experiment=log.rules.experiment,
        counts=counts,
        labels=[label for label in records.labels if label in STORED_LABELS],
        kept=kept,
        filled=records.metrics,
        has_positions=True,
        has_stable_rest=True,
        has_whole_ids=True,
        has_teams="team" in records.roles,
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
