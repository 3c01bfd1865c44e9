"""The check that the split of traffic stayed the same, and a --since from which it did."""

import datetime
from collections.abc import Sequence

import numpy as np

from replay.analysis import checks
from replay.analysis.estimators.base import Check
from replay.analysis.question import Question
from replay.selection.loading import UNKNOWN, When
from replay.selection.randomisation import FALSE_ALARM, judge_order
from replay.store.manifest import Store
from replay.system.database import Connection, literals, one_row

#: The check looks at a random sample of this many users.
SAMPLE = 200_000
#: Starts are tried at whole days or, in a test shorter than three days, at whole hours.
HOUR, DAY, MOST_STARTS = 3_600_000_000, 86_400_000_000, 60


def _when(connection: Connection, rows: str, time: str, number: str = "NULL") -> When:
    """One impression of each user, since a user's own impressions come in runs by design."""
    (count,) = one_row(connection, "SELECT count(*) FROM compared")
    found = connection.sql(
        f"""SELECT arm::BIGINT, coalesce({time}, {UNKNOWN})::BIGINT,
            coalesce({number}, {UNKNOWN})::BIGINT, unit
        FROM ({rows}) WHERE hash(unit) % {count // SAMPLE + 1} = 0"""
    ).fetchnumpy()
    return When(*map(np.asarray, found.values()))


def _trouble(
    connection: Connection, rows: str, names: Sequence[str], equally_active: bool, level: float
) -> str | None:
    """A ranker that keeps its users longer has later impressions, though nothing drifted. So where
    activity differs, the users' first impressions must show the drift too."""
    trouble = judge_order(_when(connection, rows, "any_moment"), names, level).trouble
    if trouble and not equally_active:
        return judge_order(_when(connection, rows, "first_time"), names, level).trouble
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


def _remedy(
    connection: Connection, question: Question, names: Sequence[str], equally_active: bool
) -> str:
    for start in _starts(_when(connection, "FROM compared", "any_moment"), names)[:5]:
        connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE later AS
            SELECT __unit AS unit, list_position({literals(names)}, ranker) - 1 AS arm,
                min(epoch_us(time)) AS first_time,
                arg_min(epoch_us(time), hash(impression)) AS any_moment
            FROM test WHERE epoch_us(time) >= {start} AND list_contains({literals(names)}, ranker)
            GROUP BY 1, 2"""
        )
        if _trouble(connection, "FROM later", names, equally_active, FALSE_ALARM):
            continue
        time = datetime.datetime.fromtimestamp(start / 1e6, datetime.UTC)
        since = f"{time:%Y-%m-%d}" if start % DAY == 0 else f"{time:%Y-%m-%dT%H:%M}"
        sql = "SELECT count(*) FROM later GROUP BY arm ORDER BY arm"
        sizes = np.array(connection.execute(sql).fetchall(), float)[:, 0]
        if checks.split(names, sizes, question.split, "user").passed:
            return f"It is steady with --since {since}"
        return f"It is steady with --since {since} and needs the --split that held from then."
    return "Keep a period with one split, by --since and --until."


def drift(
    connection: Connection, question: Question, names: Sequence[str], equally_active: bool
) -> Check:
    trouble = _trouble(connection, "FROM compared", names, equally_active, FALSE_ALARM)
    if not trouble:
        return Check("drift", True, "The split of traffic stays the same over time.")
    return Check(
        "drift",
        False,
        f"The split of traffic drifts over time: {trouble}. A difference between rankers may be a "
        f"difference between days. {_remedy(connection, question, names, equally_active)}",
    )


def warning_by_ids(connection: Connection, store: Store, names: Sequence[str]) -> str | None:
    """Without times, numbered impressions may show a drift. But they may be numbered by ranker."""
    if store.numbered:
        return None
    when = _when(connection, "FROM compared", "NULL", "any_moment")
    if trouble := judge_order(when, names).trouble:
        return (
            f"If impressions are numbered in order, the split of traffic drifts over time: "
            f"{trouble}. Import the log with --map time=COLUMN to check that."
        )
    return None
