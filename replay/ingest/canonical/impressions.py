"""Working impressions out from records, with the checks that need all of them."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from replay.column_names import is_duration
from replay.errors import ReplayError
from replay.ingest.canonical.consistency import NoLabel, NumberedRefusal, ShownAgain
from replay.ingest.canonical.folding import DWELL, Folder, Totals
from replay.ingest.canonical.records import Records
from replay.ingest.events.linking import JoinRules
from replay.ingest.events.orders import missing_values
from replay.ingest.workspace import Workspace
from replay.notices import counted, listed, logger
from replay.store.manifest import Store
from replay.system.database import parquet

#: So many rises among a click's values are no chance.
LEAST_RISES = 4


class FoldedImpressions(NamedTuple):
    records: Records
    #: The file that has them, and how many they are.
    path: Path
    number: int
    #: What was left out or merged on the way.
    counts: Counter[str]


def checked_metrics(store: Store, records: Records, dwell: bool, label: str) -> list[str]:
    """The metrics that the store will have."""
    if dwell and "click_time" not in records.roles:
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
    is_free = records.measured and all(part.events for part in store.parts)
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
            file, row = workspace.db.row(
                f"SELECT __file, __row FROM ({records.sql}) WHERE clicked "
                f"AND value{records.metrics.index(metric)} IS NULL ORDER BY ALL LIMIT 1"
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


def _check_no_running_totals(workspace: Workspace, records: Records, label: str) -> None:
    """A page may report the time so far every few seconds. Added up, those would mean nothing."""
    for number, metric in enumerate(records.metrics):
        before = f"""lag(value{number}) OVER (
            PARTITION BY impression, position ORDER BY click_time, __file, __row)"""
        steps = (
            f"SELECT value{number} > {before} AS rises FROM ({records.sql}) WHERE value{number} > 0"
        )
        always = f"SELECT count(rises) >= {LEAST_RISES} AND avg(rises::INT) > 0.9 FROM ({steps})"
        if is_duration(metric) and workspace.db.value(always):
            raise ReplayError(
                f"{label}: where a click has several values of {metric!r}, each is above the one "
                "before, as with a running total. Take the highest with --running-totals, or add "
                "them up with --no-running-totals"
            )


def _fold(
    workspace: Workspace, records: Records, dwell: bool, rules: JoinRules, label: str
) -> tuple[Path, Totals]:
    path, running = workspace.scratch_file(), bool(rules.running_totals)
    try:
        totals = Folder(records, dwell, {}, label, running).write(workspace.db, path)
    except NumberedRefusal as refusal:
        sql = f"SELECT __file, __row FROM ({records.sql}) WHERE impression = '{refusal.serial}'"
        place = workspace.place(*workspace.db.row(sql))
        raise ReplayError(f"{place}: the impression {refusal.cause}. Mend the row.") from None
    if dwell and totals.known[DWELL] and not totals.sums[DWELL]:
        raise ReplayError(
            f"{label}: all clicks of an impression have the same time, so they give no dwell "
            "time. Name the column of click times with --map click_time=COLUMN."
        )
    if totals.has_added and rules.running_totals is None:
        _check_no_running_totals(workspace, records, label)
    if any((fills := _fills(workspace, records, totals, rules.missing)).values()):
        Folder(records, dwell, fills, label, running).write(workspace.db, path)
    totals.counts["filled_values"] = totals.missing.total()
    return path, totals


def _by_showing(workspace: Workspace, records: Records) -> Records:
    parted = replace(records, by_showing=True)
    before, after = (
        workspace.db.value(f"SELECT count(DISTINCT impression) FROM ({one.sql})")
        for one in (records, parted)
    )
    return replace(parted, further_showings=after - before)


def _under_two_queries(workspace: Workspace, path: Path) -> tuple[str, str, str] | None:
    """The first such impression, and two of its queries."""
    db, new = workspace.db, parquet([path])
    if not db.value(f"SELECT count(*) > count(DISTINCT hash(impression)) FROM {new}"):
        return None
    return db.execute(
        f"SELECT impression, min(query), max(query) FROM {new} "
        "GROUP BY impression HAVING count(*) > 1 ORDER BY impression LIMIT 1"
    ).fetchone()


def fold_impressions(
    workspace: Workspace, records: Records, dwell: bool, rules: JoinRules, label: str
) -> FoldedImpressions:
    """Each guess that the rows refute is dropped, and they are folded again."""
    while True:
        try:
            path, totals = _fold(workspace, records, dwell, rules, label)
            if not (clash := _under_two_queries(workspace, path)):
                counts = totals.counts + records.linking_counts
                counts += Counter(further_showings=records.further_showings)
                return FoldedImpressions(records, path, totals.impressions, counts)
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
