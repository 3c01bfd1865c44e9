"""Real residuals, for fitted users to resample: a click's amount over its fitted mean."""

from typing import NamedTuple

import numpy as np

from replay.arrays import Counts, Floats

#: An item keeps its own residuals if it has this many, of which this many are not 0.
LEAST_OWN, LEAST_NOT_ZERO = 30, 5


class SampledClicks(NamedTuple):
    """A sample of clicks: each one's fitted factor and level, and a uniform draw."""

    pair: Counts
    amount: Floats
    factor: Floats
    level: Floats
    draw: Floats

    def residuals(self) -> tuple[Counts, Floats]:
        """Contexts count by their factor: where it is about 0, residuals mean nothing."""
        kept = self.draw * np.average(self.factor, weights=self.factor) < self.factor
        return self.pair[kept], (self.amount / self.factor / self.level)[kept]


class Residuals(NamedTuple):
    """Compared pair p has own[start[p]:start[p + 1]]; if that is empty, `common`. Means are 1."""

    common: Floats
    own: Floats
    start: Counts

    @staticmethod
    def constant(pairs: int) -> "Residuals":
        return Residuals(np.ones(1), np.ones(0), np.zeros(pairs + 1, np.int64))

    @staticmethod
    def of(common: SampledClicks, own: SampledClicks, pairs: int) -> "Residuals":
        found = Residuals.constant(pairs)
        if len(common.pair) and (shared := common.residuals()[1]).any():
            found = found._replace(common=shared / shared.mean())
        if not len(own.pair):
            return found
        pair, residual = own.residuals()
        count, not_zero, total = (
            np.bincount(pair, x, pairs) for x in (None, residual > 0, residual)
        )
        enough = (count >= LEAST_OWN) & (not_zero >= LEAST_NOT_ZERO)
        order = np.argsort(pair, stable=True)
        order = order[enough[pair[order]]]
        scaled = residual[order] * count[pair[order]] / total[pair[order]]
        return found._replace(own=scaled, start=np.append(0, np.cumsum(count * enough)))

    def of_items(self, items: slice) -> "Residuals":
        start = self.start[items.start : items.stop + 1]
        return Residuals(self.common, self.own[start[0] : start[-1]], start - start[0])

    def variances(self) -> Floats:
        """By compared pair."""
        count = np.diff(self.start)
        sums = np.diff(np.append(0, np.cumsum(self.own**2))[self.start])
        return np.where(
            count > 0, np.maximum(sums / np.maximum(count, 1) - 1, 0), self.common.var()
        )
