"""Predicting a click's value from its item, and from where the rankers place it."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats
from replay.compare.ab_log import ABLog
from replay.compare.clicks import FOLDS, Clicks


def _item_means(log: ABLog, column: int) -> Floats:
    """By fold and item: its mean in the other folds, shrunk towards that of all items.

    The shrinkage is by empirical Bayes. The result is in units of the values' mean size.
    """
    items = 1 + max(int(clicks.item.max()) for clicks in log.clicks)
    counts, sums = np.zeros((2, FOLDS * items))
    squares = size = 0.0
    for clicks in log.clicks:
        values, entry = clicks.values[:, column], clicks.fold * items + clicks.item
        counts += np.bincount(entry, minlength=len(counts))
        sums += np.bincount(entry, values, len(sums))
        squares += float(values @ values)
        size += np.abs(values).sum()
    counts, sums = counts.reshape(FOLDS, items), sums.reshape(FOLDS, items)
    item_counts, item_sums, total = counts.sum(axis=0), sums.sum(axis=0), counts.sum()
    mean, clicked = item_sums.sum() / total, np.count_nonzero(item_counts)
    explained = (item_sums**2 / np.maximum(item_counts, 1)).sum()
    within = max(squares - explained, 0.0) / max(total - clicked, 1)
    excess = explained - total * mean**2 - (clicked - 1) * within
    between = max(excess / max(total - item_counts @ item_counts / total, 1), 0.0)
    prior = within / max(between, 1e-3 * within, 1e-300) + 1e-9
    means = (item_sums - sums + prior * mean) / (item_counts - counts + prior)
    return means / (size / total or 1.0)


@dataclass(frozen=True)
class ValueModel:
    """A least-squares fit over all clicks that have every ranker's list."""

    column: int
    depth: int
    item_means: Floats
    #: The inverse of FᵀF, where F has the features of all clicks, and the coefficients.
    inverse: Floats
    coefficients: Floats

    @classmethod
    def fit(cls, log: ABLog, metric: str) -> "ValueModel":
        column = log.column(metric)
        item_means = _item_means(log, column)
        products, moments = np.zeros((1, 1)), np.zeros(1)
        for clicks in log.clicks:
            features = features_of(clicks, item_means, log.depth)
            products = products + features.T @ features
            moments = moments + features.T @ clicks.values[:, column]
        inverse = np.linalg.pinv(products, rcond=1e-10, hermitian=True).astype(float)
        return cls(column, log.depth, item_means, inverse, inverse @ moments)

    def features(self, clicks: Clicks) -> Floats:
        return features_of(clicks, self.item_means, self.depth)

    def surprise(self, clicks: Clicks) -> Floats:
        """Each click's value, less the predicted one."""
        return clicks.values[:, self.column] - self.features(clicks) @ self.coefficients


def features_of(clicks: Clicks, item_means: Floats, depth: int) -> Floats:
    """1, and the item's mean times each of: 1, each ranker's place for it, and the place shown."""
    mean, is_absent = item_means[clicks.fold, clicks.item], clicks.places == depth
    positions = np.log1p(np.column_stack([clicks.places, clicks.position]), dtype=float)
    factors = np.column_stack([np.ones(len(mean)), positions, is_absent])
    return np.column_stack([np.ones(len(mean)), mean[:, None] * factors])
