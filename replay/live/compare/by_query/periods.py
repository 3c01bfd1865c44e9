"""Correcting for the times at which the rankings were shown.

Users differ from one day to the next. That is harmless while each ranking keeps its share of the
traffic. In a ramp or under nightly schedules it does not, and a ranking that was shown more on the
good days would look better. A *period* is a stretch of one phase in which the shares were steady.
"""

from itertools import pairwise

import numpy as np
from scipy.special import chdtri

from replay.arrays import Counts, Floats
from replay.levels import CHECK_LEVEL
from replay.live.compare.by_query.impressions import ImpressionArrays

#: The days' factors are fitted in so many steps.
STEPS = 50
#: Clicks are thinned to the rate of the weakest day that has this share of an average day's.
LEAST_DAY = 0.25


def _change(table: Floats) -> int:
    """The row at which the rankings' shares change most clearly, or 0 if they never do by more than
    chance allows. `table` has the impressions by hour and ranking."""
    table = table[:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 0
    before, shares = table.cumsum(axis=0)[:-1], table.sum(axis=0) / table.sum()
    size = before.sum(axis=1)
    gaps = ((before - np.outer(size, shares)) ** 2 / shares).sum(axis=1)
    statistic = gaps / size / (1 - size / table.sum())
    is_clear = statistic.max() > chdtri(len(shares) - 1, CHECK_LEVEL / len(before))
    return int(statistic.argmax()) + 1 if is_clear else 0


def periods_of(found: ImpressionArrays) -> Counts:
    """By impression, its period. Each phase is cut in two for as long as its shares change."""
    if not len(found.shown):
        return np.zeros(0, int)
    span, rankings = np.ptp(found.hour) + 1, int(found.shown.max()) + 1
    slots, slot = np.unique(found.phase * span + found.hour - found.hour.min(), return_inverse=True)
    table = counts_by_period(found, slot, rankings)
    cuts = (np.flatnonzero(np.diff(slots // span)) + 1).tolist()
    stretches = [*pairwise([0, *cuts, len(slots)])]
    while stretches:
        first, stop = stretches.pop()
        if change := _change(table[first:stop]):
            cuts.append(first + change)
            stretches += [(first, first + change), (first + change, stop)]
    return np.searchsorted(sorted(cuts), slot, side="right")


def counts_by_period(found: ImpressionArrays, period: Counts, rankings: int) -> Floats:
    """By period and ranking."""
    cells = (period.max(initial=0) + 1) * rankings
    counts = np.bincount(period * rankings + found.shown, minlength=cells)
    return counts.reshape(-1, rankings).astype(float)


def weights_for_pair(counts: Floats, one: int, other: int) -> Floats:
    """By period and ranking, weights that give every ranking the same mix of periods.

    The mix is the one in which the pair's difference is most precise. A third ranking that lacks a
    period of that mix gets no weight. Each ranking's weights add up to its effective sample size.
    """
    mix = counts[:, one] * counts[:, other] / (counts[:, one] + counts[:, other]).clip(1)
    weights = mix[:, None] / counts.clip(1) * (counts[mix > 0] > 0).all(axis=0)
    return weights * (weights * counts).sum(axis=0) / ((weights**2 * counts).sum(axis=0) + 1e-300)


def _factors(ranking: Counts, day: Counts, totals: Floats, sizes: Floats) -> Floats:
    """By day, its factor on `totals` over `sizes`, with the ranking held fixed.

    The factors are drawn towards 1 by as much as their scatter could be chance.
    """
    days, factor = day.max() + 1, np.ones(day.max() + 1)
    cells, cell = np.unique(ranking * days + day, return_inverse=True)
    (row, column), total, size = (
        divmod(cells, days),
        *(np.bincount(cell, x) for x in (totals, sizes)),
    )
    if total.min() < 0 or not total.any():
        return factor
    for _ in range(STEPS):
        level = np.bincount(row, total) / (np.bincount(row, size * factor[column]) + 1e-300)
        expected = size * level[row]
        of_day = np.bincount(column, expected)
        factor = (np.bincount(column, total) + 1e-9 * total.sum()) / (of_day + 1e-9 * total.sum())
        factor /= np.average(factor, weights=of_day)
    dispersion = ((totals - sizes * level[ranking] * factor[day]) ** 2).sum() / total.sum()
    # A ranking tells days apart only as far as it was shown on several of them.
    elsewhere = 1 - expected / (np.bincount(row, expected)[row] + 1e-300)
    precision = np.bincount(column, expected * elsewhere) / (dispersion + 1e-300)
    spread = max(precision @ (factor - 1) ** 2 - (days - 1), 0) / (precision.sum() + 1e-300)
    return 1 + (factor - 1) * (1 - 1 / (1 + spread * precision))


def without_day_effects(found: ImpressionArrays, period: Counts) -> ImpressionArrays:
    """The impressions as they would be if all days were alike, for a method that takes no weights.

    Clicks are dropped at random down to the weakest day's rate, and values are scaled so that an
    average day keeps its worth. A log whose days are alike stays as it is.
    """
    days = found.hour // 24
    day = np.unique(period * (days.max(initial=0) + 1) + days, return_inverse=True)[1]
    if not day.any():
        return found
    ranking = np.unique(found.items, axis=0, return_inverse=True)[1].ravel()
    clicks, traffic = found.clicked.sum(axis=1).astype(float), np.bincount(day)
    of_clicks = _factors(ranking, day, clicks, np.ones(len(day)))
    of_values = _factors(ranking, day, found.values.sum(axis=1), clicks).clip(0.01)
    weakest = max(of_clicks[traffic >= LEAST_DAY * traffic.mean()].min(), 0.1)
    kept = np.minimum(weakest / of_clicks.clip(1e-9), 1)[day, None]
    clicked = found.clicked & (np.random.default_rng(0).random(found.clicked.shape) < kept)
    values = found.values * clicked / (weakest * of_values[day, None])
    return found._replace(clicked=clicked, values=values)
