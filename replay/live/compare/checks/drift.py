"""`drift`: whether the split of traffic stayed the same within each phase."""

import datetime
from collections.abc import Sequence

import numpy as np

from replay.live.compare.checks import split
from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.totals import arm_of
from replay.store.order import FALSE_ALARM, UNKNOWN, Stretch, When, judge_order
from replay.system.database import Relation, literal

#: The check looks at a random sample of this many users.
SAMPLE = 200_000
#: Starts are tried at whole days or, in a test shorter than three days, at whole hours.
HOUR, DAY, MOST_STARTS = 3_600_000_000, 86_400_000_000, 60


def _when(evidence: Evidence, by_user: Relation, time: str, number: str = "NULL") -> When:
    """One impression of each user, since a user's own impressions come in runs by design."""
    step = int(evidence.log.cells.users.sum()) // SAMPLE + 1
    found = evidence.scope.db.arrays(
        f"""SELECT arm::BIGINT AS shown, coalesce({time}, {UNKNOWN})::BIGINT AS time,
            coalesce({number}, {UNKNOWN})::BIGINT AS id, unit AS draw
        FROM {by_user} WHERE (unit >> 16) % {step} = 0"""
    )
    return When(**found)


def _stretch(evidence: Evidence, by_user: Relation) -> Stretch | None:
    """A ranker that keeps its users longer has later impressions, though nothing drifted. So where
    activity differs, the users' first impressions must show the drift too."""
    names, level = evidence.log.names, FALSE_ALARM / len(evidence.scope.phases.plans)
    stretch = judge_order(_when(evidence, by_user, "any_moment"), names, level).stretch
    if stretch and evidence.failures(Failure.ANSWERS_PER_USER):
        return judge_order(_when(evidence, by_user, "first_time"), names, level).stretch
    return stretch


def _of_all_impressions(evidence: Evidence, stretch: Stretch, phase: int) -> Stretch:
    """It was found in a sample, with one impression of each user."""
    share = f"avg((ranker = {literal(stretch.name)})::INT)"
    within = f"epoch_us(time) BETWEEN {stretch.first} AND {stretch.last}"
    during, overall = evidence.scope.db.row(
        f"""SELECT {share} FILTER ({within}), {share} FROM {evidence.scope.test}
        WHERE __phase = {phase} AND {arm_of(evidence.log.names)} NOT NULL"""
    )
    return stretch._replace(during=during, overall=overall)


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
    example = ",".join(f"{name}={100 // len(names)}" for name in names)
    for start in _starts(_when(evidence, evidence.test.compared, "any_moment"), names)[:5]:
        later = scope.db.table(
            f"""SELECT __unit AS unit, {arm_of(names)} AS arm, min(epoch_us(time)) AS first_time,
                arg_min(epoch_us(time), hash(impression)) AS any_moment
            FROM {scope.test} WHERE epoch_us(time) >= {start} AND {arm_of(names)} NOT NULL
            GROUP BY 1, 2"""
        )
        if _stretch(evidence, later):
            continue
        time = datetime.datetime.fromtimestamp(start / 1e6, datetime.UTC)
        since = f"{time:%Y-%m-%d}" if start % DAY == 0 else f"{time:%Y-%m-%dT%H:%M}"
        sizes = scope.db.rows(f"SELECT count(*) FROM {later} GROUP BY arm ORDER BY arm")
        planned = scope.phases.plans[-1].shares
        ramp = f"If that was a ramp, give each split, the later as in --split {since}:{example}"
        if split.fits_plan(names, np.array(sizes, float)[:, 0], planned):
            return f"{ramp}. Otherwise it is steady with --since {since}"
        return f"{ramp}. It is steady with --since {since} and the --split that held from then."
    return "Keep a period with one split, by --since and --until."


class Drift(Check):
    name = "drift"
    failure = Failure.INVALIDATES
    doubt = "the split of traffic changed during the test"

    def warnings(self, evidence: Evidence) -> list[str]:
        """Without times, numbered impressions may show a drift, or be numbered by ranker."""
        if evidence.scope.store.has_time or evidence.scope.store.numbered:
            return []
        when = _when(evidence, evidence.test.compared, "NULL", "any_moment")
        if not (trouble := judge_order(when, evidence.log.names).trouble):
            return []
        return [
            f"If impressions are numbered in order, the split of traffic drifts over time: "
            f"{trouble}. Import the log with --map time=COLUMN to check that."
        ]

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.scope.store.has_time:
            return None
        phases = evidence.scope.phases
        for phase in range(len(phases.plans)):
            by_user = f"(FROM {evidence.test.compared} WHERE phase = {phase})"
            if stretch := _stretch(evidence, by_user):
                trouble = _of_all_impressions(evidence, stretch, phase).in_words()
                return self.failed(
                    f"The split of traffic drifts over time: {trouble}. A difference between "
                    f"rankers may be a difference between days. {_remedy(evidence)}"
                )
        when = "within each phase" if phases.are_several else "over time"
        return self.passed(f"The split of traffic stays the same {when}.")
