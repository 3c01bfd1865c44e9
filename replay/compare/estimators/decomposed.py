"""`decomposed`: count the clicks as A/B does, and share only the noise of their values.

This is the decomposition of the DIRV paper, for queries that need not repeat. With m a click's
predicted value, s its weight in A/B and w its weight in `ips`:

    credit = s × m + w × (value − m)

That is right if either m or w is, so it needs no model of clicks.
"""

import numpy as np
from scipy.special import ndtri

from replay.arrays import Floats
from replay.compare.ab_log import ABLog
from replay.compare.click_values import ValueModel
from replay.compare.clicks import Clicks
from replay.compare.estimators.adjusted import fault_of_history, less_history
from replay.compare.estimators.base import (
    Credit,
    Estimator,
    ab_credit,
    mean_of,
    sum_over_clicks,
)
from replay.compare.examination import examination_of
from replay.levels import CHECK_LEVEL
from replay.results.readout import CheckResult
from replay.stats.cells import Measured
from replay.store.manifest import CLICKS

#: A further click in the impression may change a click's value by this share, and do no harm.
HARMLESS = 0.03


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


def _effect_of_company(log: ABLog, model: ValueModel) -> tuple[float, float]:
    """How a user's values change with a further click in the impression, as a share of their
    mean size; and the standard error of that."""
    clicks = log.sample()
    company, surprise = clicks.company, model.surprise(clicks)
    scale = company @ company * np.abs(clicks.values[:, model.column]).mean()
    if scale == 0:
        return 0.0, 0.0
    slope = company @ surprise / (company @ company)
    by_cell = np.bincount(clicks.cell, company * (surprise - slope * company))
    return float(company @ surprise / scale), float(np.linalg.norm(by_cell) / scale)


class Decomposed(Estimator):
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
        effect, error = _effect_of_company(log, model)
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
