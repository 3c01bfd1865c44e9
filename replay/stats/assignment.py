"""Whether a log assigned its rankings by user or by impression, as its returning users show."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from replay.arrays import Counts, Floats

BY_USER, BY_IMPRESSION = "user", "impression"
#: A log is by user if Cohen's κ for two impressions of one user reaches this, and lies so many
#: standard errors above 0.
LEAST_KAPPA, LEAST_ERRORS = 0.25, 3.0


@dataclass(frozen=True)
class Returns:
    """The users who saw a query more than once. These sums add up over queries."""

    users: int = 0
    #: Over those users, the chance that two of their impressions showed the same ranking: as it
    #: was, and as it would be if each impression were assigned on its own.
    alike: float = 0.0
    by_chance: float = 0.0

    @classmethod
    def of(cls, user: Any, ranking: Counts) -> Self:
        """From one query's impressions: each one's user, and the ranking that it showed."""
        _, user, shown = np.unique(user, return_inverse=True, return_counts=True)
        if not (users := int((shown > 1).sum())):
            return cls()
        sizes = np.bincount(ranking)
        cells, counts = np.unique(user * len(sizes) + ranking, return_counts=True)
        pairs = np.maximum(shown * (shown - 1), 1)[cells // len(sizes)]
        by_chance = ((sizes / sizes.sum()) ** 2).sum()
        return cls(users, float((counts * (counts - 1) / pairs).sum()), users * by_chance)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.users + other.users, self.alike + other.alike, self.by_chance + other.by_chance
        )

    @property
    def assignment(self) -> str:
        """Where nobody returns, the two kinds of test are the same, and it is by impression."""
        excess, most = self.alike - self.by_chance, self.users - self.by_chance
        error = math.sqrt(self.by_chance * most / max(self.users, 1))
        return BY_USER if excess > max(LEAST_KAPPA * most, LEAST_ERRORS * error) else BY_IMPRESSION


def design_effect(totals: Floats, ranking: Counts, user: Any) -> float:
    """How far the variance of the rankings' differences grows because users return; at least 1.

    All three are by impression. What a user brings to several rankings alike cancels.
    """
    users, user = np.unique(user, return_inverse=True)
    if len(users) == len(user):
        return 1.0
    sizes = np.bincount(ranking)
    residuals = totals - (np.bincount(ranking, totals) / sizes.clip(1))[ranking]
    shares = sizes / sizes.sum()
    # For each ranking: the square of a unit's residuals under it, less its share of all of them.
    own = np.bincount(np.unique(user * len(sizes) + ranking, return_inverse=True)[1], residuals)
    whole, weighted = np.bincount(user, residuals), np.bincount(user, residuals * shares[ranking])
    by_user = own @ own - 2 * whole @ weighted + whole @ whole * (shares @ shares)
    by_impression = residuals**2 @ (1 - 2 * shares[ranking] + shares @ shares)
    return max(float(by_user / (by_impression or math.inf)), 1.0)
