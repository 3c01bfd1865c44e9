"""`drift`: whether the split of traffic stayed the same, and a --since from which it did."""

import datetime
from collections.abc import Sequence

import numpy as np

from replay.readout.checks import split
from replay.readout.checks.base import Check
from replay.readout.evidence import Evidence, Failure, Finding
from replay.readout.order import UNKNOWN, When, judge_order
from replay.readout.totals import arm_of
from replay.system.database import Relation, materialised

#: The check looks at a random sample of this many users.
SAMPLE = 200_000
#: Starts are tried at whole days or, in a test shorter than three days, at whole hours.
HOUR, DAY, MOST_STARTS = 3_600_000_000, 86_400_000_000, 60


def _when(evidence: Evidence, by_user: Relation, time: str, number: str = "NULL") -> When:
    """One impression of each user, since a user's own impressions come in runs by design."""
    step = int(evidence.log.cells.users.sum()) // SAMPLE + 1
    found = evidence.scope.arrays(
        f"""SELECT arm::BIGINT AS shown, coalesce({time}, {UNKNOWN})::BIGINT AS time,
            coalesce({number}, {UNKNOWN})::BIGINT AS id, unit AS draw
        FROM {by_user} WHERE hash(unit) % {step} = 0"""
    )
    return When(**found)


def _trouble(evidence: Evidence, by_user: Relation) -> str | None:
    """A ranker that keeps its users longer has later impressions, though nothing drifted. So where
    activity differs, the users' first impressions must show the drift too."""
    names = evidence.log.names
    trouble = judge_order(_when(evidence, by_user, "any_moment"), names).trouble
    if trouble and evidence.failures(Failure.ANSWERS_PER_USER):
        return judge_order(_when(evidence, by_user, "first_time"), names).trouble
    return trouble


def _starts(when: When, names: Sequence[str]) -> list[int]:
    """The times from which the sample shows no drift, even by a keen test."""
    times = when.time[when.time != UNKNOWN]
    step = DAY if np.ptp(times) >= 3 * DAY else HOUR
    starts = np.unique(times // step * step)[1:]
    steady = []
    for start in starts[:: len(starts) // MOST_STARTS + 1].tolist():
        later = When(*(column[when.time >= start] for column in when))
        has_all = len(np.unique(later.shown)) == len(names)
        if has_all and not judge_order(later, names, 0.05).in_runs:
            steady.append(start)
    return steady


def _remedy(evidence: Evidence) -> str:
    scope, names = evidence.scope, evidence.log.names
    for start in _starts(_when(evidence, evidence.test.compared, "any_moment"), names)[:5]:
        later = materialised(
            scope.connection,
            f"""SELECT __unit AS unit, {arm_of(names)} AS arm, min(epoch_us(time)) AS first_time,
                arg_min(epoch_us(time), hash(impression)) AS any_moment
            FROM {scope.test} WHERE epoch_us(time) >= {start} AND {arm_of(names)} NOT NULL
            GROUP BY 1, 2""",
        )
        if _trouble(evidence, later):
            continue
        time = datetime.datetime.fromtimestamp(start / 1e6, datetime.UTC)
        since = f"{time:%Y-%m-%d}" if start % DAY == 0 else f"{time:%Y-%m-%dT%H:%M}"
        sizes = scope.rows(f"SELECT count(*) FROM {later} GROUP BY arm ORDER BY arm")
        if split.fits(names, np.array(sizes, float)[:, 0], evidence.question.split):
            return f"It is steady with --since {since}"
        return f"It is steady with --since {since} and needs the --split that held from then."
    return "Keep a period with one split, by --since and --until."


def _warn_by_ids(evidence: Evidence) -> None:
    """Without times, numbered impressions may show a drift. But they may be numbered by ranker."""
    when = _when(evidence, evidence.test.compared, "NULL", "any_moment")
    if trouble := judge_order(when, evidence.log.names).trouble:
        evidence.warnings.append(
            f"If impressions are numbered in order, the split of traffic drifts over time: "
            f"{trouble}. Import the log with --map time=COLUMN to check that."
        )


class Drift(Check):
    name = "drift"
    failure = Failure.BLOCKS
    doubt = "the split of traffic changed during the test"

    def test(self, evidence: Evidence) -> Finding | None:
        store = evidence.scope.store
        if not store.has_time:
            if not store.numbered:
                _warn_by_ids(evidence)
            return None
        trouble = _trouble(evidence, evidence.test.compared)
        if not trouble:
            return self.passed("The split of traffic stays the same over time.")
        return self.failed(
            f"The split of traffic drifts over time: {trouble}. A difference between rankers may "
            f"be a difference between days. {_remedy(evidence)}"
        )
