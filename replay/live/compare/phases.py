"""The phases of a test, each of which had one planned split of the traffic."""

import datetime
import json
from dataclasses import dataclass

from replay.errors import ReplayError
from replay.live.compare.question import PlannedSplit, Question
from replay.store.manifest import Store
from replay.system.database import Database, Relation, literals

MOST_PHASES = 50


@dataclass(frozen=True)
class Phases:
    #: The shares are empty where the plan is not known.
    plans: list[PlannedSplit]
    #: SQL for an impression's phase, from 0.
    sql: str = "0"
    #: What messages call the plan.
    source: str = "--split"

    @property
    def are_several(self) -> bool:
        return len(self.plans) > 1

    @property
    def rankers(self) -> set[str]:
        return {ranker for plan in self.plans for ranker in plan.shares}


def _given(store: Store, question: Question) -> Phases:
    plans = [*question.splits]
    if plans[-1].since and not store.has_time:
        raise ReplayError(
            f"A --split with a start needs times, and {store.path} has none. Import the log again "
            "with --map time=COLUMN."
        )
    if plans[0].since:
        plans.insert(0, PlannedSplit(None, {}))
    starts = [f"coalesce(time >= TIMESTAMP '{plan.since}', false)::INT" for plan in plans[1:]]
    return Phases(plans, " + ".join(starts) or "0")


def _shares(store: Store, text: str | None) -> dict[str, float]:
    try:
        return {ranker: float(share) for ranker, share in json.loads(text or "{}").items()}
    except (ValueError, TypeError, AttributeError):
        raise ReplayError(
            f'{store.path} has logged the split {text!r}, which is not as in {{"old": 0.8, "new": '
            "0.2}. Give the plan with --split."
        ) from None


def _logged(db: Database, store: Store, rows: Relation) -> Phases:
    start = "min(time)" if store.has_time else "NULL"
    found: list[tuple[str, datetime.datetime | None]] = db.rows(
        f"SELECT coalesce(split, ''), {start} FROM {rows} WHERE ranker NOT NULL "
        f"GROUP BY 1 ORDER BY 2, 1 LIMIT {MOST_PHASES + 1}"
    )
    if len(found) > MOST_PHASES:
        raise ReplayError(
            f"{store.path} has logged over {MOST_PHASES} splits. Keep fewer with --since and "
            "--until."
        )
    plans = [PlannedSplit(since, _shares(store, text)) for text, since in found]
    place = f"list_position({literals(text for text, _ in found)}, coalesce(split, ''))"
    sql = f"coalesce({place} - 1, 0)" if len(plans) > 1 else "0"
    return Phases(plans or [PlannedSplit(None, {})], sql, "the logged split")


def phases_of(db: Database, store: Store, question: Question, rows: Relation) -> Phases:
    """--split goes before what the test's `rows` have logged."""
    if question.splits:
        return _given(store, question)
    if {"split", "ranker"} <= {*store.labels}:
        return _logged(db, store, rows)
    return Phases([PlannedSplit(None, {})])
