"""`decomposed`: count the clicks as A/B does, and share only the noise of their values.

This is the decomposition of the DIRV paper, for queries that need not repeat. With m a click's
predicted value, s its weight in A/B and w its weight in `ips`:

    credit = s × m + w × (value − m)

That is right if either m or w is, so it needs no model of clicks.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from replay.arrays import Floats
from replay.levels import CHECK_LEVEL
from replay.live.compare.ab_log import ABLog
from replay.live.compare.clicks import FOLDS, Clicks
from replay.live.compare.estimators.adjusted import fault_of_history, less_history
from replay.live.compare.estimators.base import (
    Credit,
    Estimator,
    ab_credit,
    mean_of,
    sum_over_clicks,
)
from replay.live.compare.examination import examination_of
from replay.results.readout import CheckResult
from replay.stats.cells import Measured
from replay.store.manifest import CLICKS

#: A further click in the impression may change a click's value by this share, and do no harm.
HARMLESS = 0.03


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
    """m: a click's value by its item and by where the rankers place it. It is a least-squares fit
    over all clicks that have every ranker's list."""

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


def _correction(log: ABLog, model: ValueModel) -> Floats:
    """The credit less A/B's, by cell and ranker."""
    examination = examination_of(log)
    moments = sum(model.features(c).T @ examination.reweighting(c) for c in log.clicks)
    explained = model.inverse @ moments

    def moved(clicks: Clicks) -> Floats:
        # Taking what the features explain out of the weights leaves the sum as it is, and makes
        # its interval cover the fit of m.
        weights = examination.reweighting(clicks) - model.features(clicks) @ explained
        return model.surprise(clicks)[:, None] * weights

    return sum_over_clicks(log, moved)


def _effect_of_further_clicks(log: ABLog, model: ValueModel) -> tuple[float, float]:
    """How a user's values change with a further click in the impression, as a share of their
    mean size; and the standard error of that."""
    clicks = log.sample()
    further_clicks, surprise = clicks.further_clicks, model.surprise(clicks)
    scale = further_clicks @ further_clicks * np.abs(clicks.values[:, model.column]).mean()
    if scale == 0:
        return 0.0, 0.0
    slope = further_clicks @ surprise / (further_clicks @ further_clicks)
    by_cell = np.bincount(clicks.cell, further_clicks * (surprise - slope * further_clicks))
    return float(further_clicks @ surprise / scale), float(np.linalg.norm(by_cell) / scale)


class DecomposedEstimator(Estimator):
    name = "decomposed"
    assumption = "a click on an item at a position is worth the same whichever ranker earned it"
    verdict = "likely"
    needs_lists = True

    def credit(self, log: ABLog, metric: str) -> Credit:
        return Credit(
            ab_credit(log, log.cells.totals[metric]) + _correction(log, ValueModel.fit(log, metric))
        )

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        found = super().measure(log, metric)
        if not log.has_history or fault_of_history(log, metric):
            return found
        return {per: less_history(log, one, per, [metric, CLICKS]) for per, one in found.items()}

    def check(self, log: ABLog, metric: str) -> CheckResult:
        model = ValueModel.fit(log, metric)
        effect, error = _effect_of_further_clicks(log, model)
        if abs(effect) > max(ndtri(1 - CHECK_LEVEL / 2) * error, HARMLESS):
            cause = f"each further click in an impression changes a click's value by {effect:+.0%}"
            return self.refuted(f"{cause} here")
        gap = mean_of(log, Credit(_correction(log, model)))
        reach = ndtri(1 - CHECK_LEVEL / 2 / len(log.challengers))
        rounding = 1e-9 * np.abs(log.cells.totals[metric]).sum() / log.cells.impressions.sum()
        for ranker in log.challengers:
            difference, error = gap.difference(ranker, log.control)
            if abs(difference) > max(reach * error, rounding):
                cause = "the same clicks are worth more under one ranker than under another"
                return self.refuted(f"{cause} here")
        return CheckResult(self.name, True, f"The values do not contradict that {self.assumption}.")
