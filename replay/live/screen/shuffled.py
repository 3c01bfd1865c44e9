"""A log whose order is wholly random, though nothing marks it as explored.

Its one ranker has no usual list to set the shown one against. Another draw from that ranker serves
instead, and the log then reads like one in which every page was explored. Items are hashes here, by
impression and position, with 0 for none.
"""

from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr

from replay.arrays import Counts, Flags, Floats
from replay.levels import CHECK_LEVEL

#: To show that its order is random, a log needs so many items that it has shown before.
LEAST_REPEATS = 1_000


def _pairs(shown: Any, query: Any) -> Counts:
    """For each item shown, a number for it together with its query."""
    return np.unique((shown ^ query[:, None])[shown != 0], return_inverse=True)[1]


def _surprises(shown: Any) -> Floats:
    """Each position, in standard deviations from the middle of its page."""
    length = (shown != 0).sum(axis=1, keepdims=True)
    spread = np.sqrt(np.maximum(length**2 - 1, 1) / 12)
    return (np.arange(shown.shape[1]) - (length - 1) / 2) / spread * (shown != 0)


def _items_keep_places(groups: Counts, surprises: Floats) -> bool:
    """Whether items stand higher or lower than chance would put them. Only those that repeat can
    show that."""
    times = np.bincount(groups)
    statistic = (np.bincount(groups, surprises) ** 2 / times)[times > 1]
    return bool(len(statistic)) and chdtrc(len(statistic), statistic.sum()) < CHECK_LEVEL / 2


def _agrees(shown: Any, surprises: Floats, proposed: Any, level: float) -> bool:
    """Whether a proposal can tell the shown order. Then something chose that for the user."""
    appeal = np.zeros(shown.shape)
    for place in range(proposed.shape[1]):
        appeal[shown == proposed[:, place, None]] = proposed.shape[1] - place
    agreement = (appeal * surprises).sum(axis=1)
    return 2 * ndtr(-abs(agreement.sum()) / (np.linalg.norm(agreement) or 1.0)) < level


def is_shuffled(shown: Any, query: Any, proposals: list[Any]) -> bool:
    surprises, is_shown = _surprises(shown), shown != 0
    items = np.unique(shown[is_shown], return_inverse=True)[1]
    if np.count_nonzero(surprises) - len(np.bincount(items)) < LEAST_REPEATS:
        return False
    groupings = items, _pairs(shown, query)
    if any(_items_keep_places(groups, surprises[is_shown]) for groups in groupings):
        return False
    level = CHECK_LEVEL / len(proposals)
    return not any(_agrees(shown, surprises, proposed, level) for proposed in proposals)


def _selects_at_random(shown: Any, query: Any) -> bool:
    """Whether each query shows all of its items equally often, and each of them several times."""
    pairs = _pairs(shown, query)
    queries = np.unique(query, return_inverse=True)[1]
    of_pair = np.zeros(pairs.max() + 1, int)
    of_pair[pairs] = queries[np.nonzero(shown)[0]]
    times = np.bincount(pairs)
    usual = (np.bincount(of_pair, times)[of_pair]) / np.bincount(of_pair)[of_pair]
    statistic = ((times - usual) ** 2 / usual).sum()
    return times.mean() >= 5 and chdtrc(len(times), statistic) >= CHECK_LEVEL


def reordered(shown: Any, is_item: Flags) -> Any:
    """Each page's items in a new order."""
    keys = np.random.default_rng(0).random(shown.shape) + ~is_item
    return np.take_along_axis(shown, keys.argsort(axis=1), axis=1)


def another_draw(shown: Any, query: Any) -> Any:
    """The same items in a new order or, if they were chosen at random too, another page of the
    same query. The impressions are in a random order."""
    drawn = reordered(shown, shown != 0)
    if not _selects_at_random(shown, query):
        return drawn
    order = np.argsort(query, stable=True)
    ordered = query[order]
    first, stop = (np.searchsorted(ordered, ordered, side) for side in ("left", "right"))
    following = np.arange(len(order)) + 1
    drawn[order] = drawn[order[np.where(following < stop, following, first)]]
    return drawn
