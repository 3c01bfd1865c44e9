"""Turning records into a new part of a store, with the checks that need the whole of it."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from replay.errors import ReplayError
from replay.notices import counted, listed, logger
from replay.reading.cells import is_absent, matches
from replay.reading.workspace import Workspace
from replay.store.counts import COUNTS
from replay.store.importing.activity import already_imported
from replay.store.importing.folding import (
    DWELL,
    Folder,
    NoLabel,
    NumberedRefusal,
    ShownAgain,
    Totals,
)
from replay.store.importing.orders import missing_values
from replay.store.importing.records import Records
from replay.store.importing.revisions import Revision, of_events, revise
from replay.store.importing.transaction import Change
from replay.store.manifest import NUMBER, STORED_LABELS, TEXT, Part, Store, kept_column
from replay.system.database import has_rows, literal, name, one_row, parquet
from replay.system.files import digest, file_digest

#: Counts of what never became a stored event.
_OF_ONE_IMPORT = ("other_events", "events_without_user", "damaged_lines")


def _check_metrics(store: Store, records: Records, dwell: bool, label: str) -> list[str]:
    if dwell and not records.has_click_time:
        raise ReplayError(
            f"{label} has no click times for --dwell-from-clicks. Add --map click_time=COLUMN."
        )
    if dwell and DWELL in records.metrics:
        raise ReplayError(
            f"{label} has a metric named {DWELL} already. Leave it out with --map value= "
            "or drop --dwell-from-clicks."
        )
    metrics = records.metrics + ([DWELL] if dwell else [])
    # Impressions that follow from events are all worked out again, and so can gain a metric.
    is_free = records.events and all(part.events for part in store.parts)
    if (
        store.parts
        and set(metrics) != set(store.metrics)
        and not (is_free and {*metrics} > {*store.metrics})
    ):
        raise ReplayError(
            f"{label} has the metrics [{listed(metrics)}], and the store has "
            f"[{listed(store.metrics)}]. Choose the same with --map value=COLUMN, or rename "
            "columns with --sql."
        )
    return [*dict.fromkeys(store.metrics + metrics)]


def _fills(
    workspace: Workspace, records: Records, totals: Totals, missing: str | None
) -> dict[str, float]:
    """The value that each metric gives to clicks that lack one."""
    fills = {}
    for metric, count in (+totals.missing).items():
        derived = metric not in records.metrics
        if missing is None and not derived:
            file, row = one_row(
                workspace.connection,
                f"SELECT __file, __row FROM ({records.sql}) WHERE clicked "
                f"AND value{records.metrics.index(metric)} IS NULL ORDER BY ALL LIMIT 1",
            )
            raise missing_values(count, "click", metric, workspace.place(file, row))
        if missing != "zero" and not totals.known[metric]:
            raise ReplayError(
                f"No click has a value for {metric!r}, so there is no mean to fill in. "
                "Check --map, or use --missing zero."
            )
        fills[metric] = 0.0 if missing == "zero" else totals.mean(metric)
        which = (
            "that are last in their impression or have no time" if derived else "without a value"
        )
        logger.info(f"{metric}: {counted(count, 'click')} {which} got {fills[metric]:.6g}.")
    return fills


def _fold(
    workspace: Workspace, records: Records, dwell: bool, missing: str | None, label: str
) -> tuple[Path, Totals]:
    path = workspace.scratch_file()
    try:
        totals = Folder(records, dwell, {}, label).write(workspace.connection, path)
    except NumberedRefusal as refusal:
        sql = f"SELECT __file, __row FROM ({records.sql}) WHERE impression = '{refusal.serial}'"
        place = workspace.place(*one_row(workspace.connection, sql))
        raise ReplayError(f"{place}: the impression {refusal.cause}. Mend the row.") from None
    if totals.impressions == totals.counts["empty_searches"]:
        raise ReplayError(f"{label} is empty: no row has an item. Check --map item=COLUMN.")
    if dwell and totals.known[DWELL] and not totals.sums[DWELL]:
        raise ReplayError(
            f"{label}: all clicks of an impression have the same time, so they give no dwell "
            "time. Name the column of click times with --map click_time=COLUMN."
        )
    if any((fills := _fills(workspace, records, totals, missing)).values()):
        Folder(records, dwell, fills, label).write(workspace.connection, path)
    totals.counts["filled_values"] = totals.missing.total()
    return path, totals


def _by_showing(workspace: Workspace, records: Records) -> Records:
    parted = replace(records, by_showing=True)
    before, after = (
        one_row(workspace.connection, f"SELECT count(DISTINCT impression) FROM ({one.sql})")[0]
        for one in (records, parted)
    )
    return replace(parted, further_showings=after - before)


def _under_two_queries(workspace: Workspace, path: Path) -> tuple[str, str, str] | None:
    """The first such impression, and two of its queries."""
    connection, new = workspace.connection, parquet([path])
    if not one_row(connection, f"SELECT count(*) > count(DISTINCT hash(impression)) FROM {new}")[0]:
        return None
    return connection.execute(
        f"SELECT impression, min(query), max(query) FROM {new} "
        "GROUP BY impression HAVING count(*) > 1 ORDER BY impression LIMIT 1"
    ).fetchone()


def _folded(
    workspace: Workspace, records: Records, dwell: bool, missing: str | None, label: str
) -> tuple[Records, Path, Totals]:
    """Each guess that the rows refute is dropped, and they are folded again."""
    while True:
        try:
            path, totals = _fold(workspace, records, dwell, missing, label)
            if not (clash := _under_two_queries(workspace, path)):
                return records, path, totals
            if not records.by_showing:
                raise ShownAgain
            raise ReplayError(
                "{}: impression {!r} is under two queries, {!r} and {!r}. Give each ranking shown "
                "an id of its own: if ids restart for each query, name both columns, as in --map "
                "impression=session,query.".format(label, *clash)
            )
        except ShownAgain:
            records = _by_showing(workspace, records)
        except NoLabel as error:
            role, cause = error.args
            logger.warning(f"{label}: the role {role} is left out, since {cause}.")
            labels = {
                other: is_named for other, is_named in records.labels.items() if other != role
            }
            records = replace(records, labels=labels)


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


def _counts(store: Store, records: Records, totals: Totals) -> dict[str, int]:
    """What this import adds to the store's counts."""
    counts = totals.counts + Counter(further_showings=records.further_showings)
    counts += records.linking_counts
    if records.events:
        earlier = of_events(store).counts
        counts.subtract({key: n for key, n in earlier.items() if key not in _OF_ONE_IMPORT})
    counts.update(records.counts)
    return {key: int(counts[key]) for key in COUNTS if counts[key]}


def _adopted(workspace: Workspace, change: Change, sql: str | None, kind: str) -> str | None:
    if sql is None:
        return None
    path = workspace.scratch_file()
    workspace.connection.execute(f"COPY (FROM ({sql}) ORDER BY ALL) TO {literal(str(path))}")
    return change.adopt(path, kind)


def add_part(
    workspace: Workspace,
    change: Change,
    records: Records,
    files: int,
    sql: str | None,
    dwell: bool,
    missing: str | None,
) -> Store:
    """The store with one more part, made from the workspace's first `files` files."""
    store = change.before
    label = workspace.files[0][0]
    if files > 1:
        label += f" (and {counted(files - 1, 'more file')})"
    metrics = _check_metrics(store, records, dwell, label)
    digests = _digests(workspace, store, files, sql) if records.numbered else []
    if records.assigned and "ranker" not in records.roles:
        raise ReplayError(
            "No user who was assigned to a ranker saw anything afterwards. Write the users' ids "
            "alike in both places, or name their column with --map user=COLUMN."
        )
    records, path, totals = _folded(workspace, records, dwell, missing, label)
    kept = _kinds_of_kept(workspace, records, path)
    revision, impressions = Revision(path, None), totals.impressions
    if records.events:
        of_rows = replace(store, parts=[part for part in store.parts if not part.events])
        _check_new_ids(workspace, of_rows, path, label)
        revision = revise(workspace, store, path)
        impressions -= of_events(store).impressions
    else:
        _check_new_ids(workspace, store, path, label)
    counts = _counts(store, records, totals)
    for key, count in counts.items():
        if count > 0:
            logger.warning(f"{COUNTS[key]}: {count:,}.")
    part = Part(
        bytes=revision.changed.stat().st_size,
        file=change.adopt(revision.changed, "log"),
        impressions=impressions,
        events=change.adopt(records.events, "events") if records.events else None,
        replaces=change.adopt(revision.replaced, "replaced") if revision.replaced else None,
        has_time=records.has_time,
        numbered=records.numbered,
        sources=[path.name if path else label for label, path in workspace.files[:files]],
        digests=digests,
        counts=counts,
        labels=[label for label in records.labels if label in STORED_LABELS],
        kept=kept,
        has_positions=True,
        has_teams=records.has_teams,
        columns=records.columns,
    )
    serial = workspace.serial if records.numbered else store.serial
    after = replace(store, metrics=metrics, parts=[*store.parts, part], serial=serial)
    if not records.events:
        return after
    assigned = _adopted(workspace, change, records.assigned, "assigned")
    orders = _adopted(workspace, change, records.orders, "orders")
    return replace(after, assigned=assigned, orders=orders, measured=records.measured)
