"""What the log measures without any model: the cost of exploring, and the noise of a test."""

import math
from typing import NamedTuple

from replay.live.compare.planning import impressions_to_find
from replay.live.compare.scope import Scope
from replay.live.screen.offers import Offers, first_pages
from replay.results.screen import Exploring


class Noise(NamedTuple):
    impressions: int
    #: The standard error of a lift, in an even A/B test of that size.
    error: float

    def needed(self, lift: float) -> int | None:
        if not lift or not self.error:
            return None
        return impressions_to_find(abs(lift), self.error, self.impressions)


def noise_of(scope: Scope) -> Noise:
    impressions, variance = scope.db.row(
        f"""WITH users AS (SELECT count(*) AS n, fsum({scope.total(scope.first)}) AS total
            FROM {first_pages(scope)} GROUP BY __unit),
        whole AS (SELECT sum(n) AS size, fsum(total) AS everything FROM users)
        SELECT any_value(size), fsum((total / nullif(everything, 0) - n / size)**2)
        FROM users, whole"""
    )
    return Noise(int(impressions or 0), 2 * math.sqrt(variance or 0.0))


def exploring_of(scope: Scope, offers: Offers) -> Exploring | None:
    total = scope.total(scope.first)
    found = scope.db.rows(
        f"""SELECT count(*), favg({total}), var_pop({total}) / count(*) FROM {first_pages(scope)}
        GROUP BY {offers.is_explored} AND true ORDER BY any_value({offers.is_explored})"""
    )
    if len(found) < 2 or found[0][1] <= 0:
        return None
    (plain, usual, usual_variance), (explored, mean, variance) = found
    share, ratio = explored / (plain + explored), mean / usual
    error = math.sqrt(variance + ratio**2 * usual_variance) / usual
    return Exploring(share=share, cost=share * (1 - ratio), cost_se=share * error)
