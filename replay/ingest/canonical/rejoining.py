"""Joining an import's events with a store's: with those nearby or, where it must be, with all."""

from collections.abc import Callable, Collection
from dataclasses import replace

from replay.errors import ReplayError
from replay.ingest.canonical import revisions
from replay.ingest.canonical.impressions import FoldedImpressions
from replay.ingest.canonical.records import Log, Records
from replay.ingest.canonical.revisions import Revision
from replay.ingest.events.activity import Events
from replay.ingest.events.nearby import nearby
from replay.notices import held_back, logger
from replay.store.manifest import STORED_LABELS, Store
from replay.system.database import Relation

#: Nearby events are joined twice, with and without the new ones. That pays only in a store with
#: this many rows of events, of which at most this share are nearby.
LEAST_EVENTS, MOST_NEARBY = 200_000, 0.5
Fold = Callable[[Records], FoldedImpressions]


def _has_means(log: Log, filled_values: int) -> bool:
    """Whether a mean was filled in, which every new value changes."""
    return filled_values > 0 and log.rules.missing != "zero"


def _joins_as_before(store: Store, records: Records) -> bool:
    last = revisions.of_events(store).parts[-1]
    kept = {stored for part in records.parts for stored in part.activity.kept}
    return (
        records.traits == store.traits
        and records.measured == store.measured
        and [label for label in records.labels if label in STORED_LABELS] == last.labels
        and kept == {*last.kept}
    )


def _with_nearby(
    log: Log, events: Events, store: Store, fold: Fold, in_full: Collection[str | None]
) -> Revision | None:
    """None where the new events change more than what is near them. All events of the users
    `in_full` count as near."""
    workspace, labels = log.workspace, revisions.of_events(store).parts[-1].labels

    def count_earlier(rows: Relation) -> int:
        sql = f"SELECT count(*) FROM {rows} WHERE NOT is_new AND kind <> 'people'"
        return workspace.db.value(sql)

    def joined(rows: Relation) -> FoldedImpressions:
        records = log.of_events(events, rows, store.traits)
        # A label that varied within any impression is left out of all.
        kept = {role: named for role, named in records.labels.items() if named or role in labels}
        return fold(replace(records, labels=kept))

    if (earlier := count_earlier(events.rows)) < LEAST_EVENTS:
        return None
    near = nearby(workspace.db, events.rows, log.rules, store.traits, in_full)
    if count_earlier(near) > MOST_NEARBY * earlier:
        return None
    after = joined(near)
    if not _joins_as_before(store, after.records) or _has_means(log, after.counts["filled_values"]):
        return None
    with held_back():
        before = joined(f"(FROM {near} WHERE NOT is_new)")
    return revisions.of_some(workspace, store, before, after)


def _of_nearby(log: Log, events: Events, store: Store, fold: Fold) -> Revision | None:
    """Where the nearby events were too few for some users, it tries again with all of theirs."""
    in_conflict = frozenset[str | None]()
    for _ in range(2):
        try:
            with held_back() as notices:
                revision = _with_nearby(log, events, store, fold, in_conflict)
        except ReplayError:  # If the whole log has this fault too, it is told from there.
            return None
        if revision is None:
            return None
        if not (in_conflict := revision.in_conflict):
            for notice in notices:
                logger.handle(notice)
            return revision
    return None


def rejoined(log: Log, events: Events, store: Store, fold: Fold) -> Revision:
    """What the new `events` change in the store. It is the same by either way."""
    # A store has no traits if it is new, was written before version 5, or has new rules.
    may_be_local = store.traits and not _has_means(log, store.counts["filled_values"])
    if may_be_local and (revision := _of_nearby(log, events, store, fold)):
        return revision
    return revisions.of_whole(log.workspace, store, fold(log.of_events(events, events.rows)))
