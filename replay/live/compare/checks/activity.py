"""`activity`: whether a ranker gains per impression only because its users search less."""

from scipy.special import ndtri, stdtrit

from replay.levels import CHECK_LEVEL, LEVEL
from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.results.readout import PER_IMPRESSION, PER_USER
from replay.stats.cells import Measured

#: A winner's users "may" have fewer impressions at this one-sided level. It is lax, since a false
#: alarm only changes the unit, and a miss can launch a loser.
MAY_BE_FEWER = 0.2


def _surely_differing(evidence: Evidence, activity: Measured) -> list[tuple[int, int]]:
    log = evidence.log
    level = CHECK_LEVEL / len(log.challengers)
    return [
        (ranker, log.control)
        for ranker in log.challengers
        if abs(activity.z(ranker, log.control))
        > stdtrit(log.cells.freedom([ranker, log.control]), 1 - level / 2)
    ]


def _doubtful_leads(evidence: Evidence, activity: Measured) -> list[tuple[int, int]]:
    """Each winner per impression, with a ranker whose users may have more impressions. A lead that
    shows per user too cannot come from that."""
    log, first, pairs = evidence.log, evidence.scope.first, []
    if first.is_rate or not {PER_IMPRESSION, PER_USER} <= {*first.pers}:
        return []
    for estimator in (*evidence.deciding("sure"), *evidence.deciding("likely")):
        found = evidence.estimates[first.name][estimator.name]
        if (winner := evidence.winner_by(found[PER_IMPRESSION])) is not None:
            pairs += [
                (winner, rival)
                for rival in (log.challengers if winner == log.control else [log.control])
                if activity.z(winner, rival) < ndtri(MAY_BE_FEWER)
                and found[PER_USER].z(winner, rival) < ndtri(1 - LEVEL)
            ]
    return pairs


class ActivityCheck(Check):
    name = "activity"
    failure = Failure.ANSWERS_PER_USER

    def test(self, evidence: Evidence) -> Finding | None:
        if not evidence.test.assigns_users:
            return None
        names, cells = evidence.log.names, evidence.log.cells
        activity = cells.arm_means(cells.impressions, cells.users)
        sure = _surely_differing(evidence, activity)
        if not (pairs := sure or _doubtful_leads(evidence, activity)):
            return self.passed("The rankers' users have about as many impressions each.")
        one, other = pairs[0]
        differ = "differ" if sure else "may differ"
        return self.failed(
            f"Users of {names[one]} have {activity.values[one]:.3g} impressions each, and those of "
            f"{names[other]} {activity.values[other]:.3g}. A value per impression hides that, and "
            "one per user does not.",
            doubt=f"the rankers' users {differ} in how often they search",
        )
