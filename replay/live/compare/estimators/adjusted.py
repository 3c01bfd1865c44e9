"""`adjusted`: A/B, less what each user's history predicts (CUPED; doi:10.1145/2433396.2433413).

    value_i = mean_i − θ × (what history predicts for arm i − what it predicts for all)

Users were assigned at random, so the bracket is 0 on average. θ minimises the variance. Per user,
the prediction is the user's earlier total. Per impression, it is the user's earlier rate. For
a ratio of two metrics, it is their earlier ratio.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from replay.arrays import Floats
from replay.live.compare.ab_log import ABLog
from replay.live.compare.estimators.ab import ABEstimator
from replay.results.readout import CheckResult
from replay.stats.cells import Measured

#: A ranker can change which users search most. The check for that fails by chance this often.
BALANCE_LEVEL = 0.001


def _imbalance(log: ABLog, per: str, metric: str) -> Measured:
    """What history predicts for each arm, less what it predicts for all."""
    totals, sizes = log.sums(metric, per, of_history=True)
    predicted = log.cells.arm_means(totals, sizes)
    overall = predicted.values @ log.cells.by_arm(sizes) / (sizes.sum() or 1.0)
    return Measured(predicted.values - overall, predicted.errors)


def fault_of_history(log: ABLog, metric: str) -> str | None:
    """Why the log's history cannot be used, if it cannot."""
    if log.rankers_in_history > 1:
        return (
            "the rankers were already in use before --since, so they may have shaped the history. "
            "Set --since to the start of the test"
        )
    imbalance = _imbalance(log, log.pers(metric)[0], metric)
    for ranker in log.challengers:
        gap, error = imbalance.difference(ranker, log.control)
        if abs(gap) > error * ndtri(1 - BALANCE_LEVEL / 2 / len(log.challengers)):
            return "the rankers' impressions come from users who already differed before the test"
    return None


def less_history(log: ABLog, measured: Measured, per: str, metrics: Sequence[str]) -> Measured:
    """`measured`, less what the users' earlier `metrics` predict of its differences."""
    imbalances = [_imbalance(log, per, metric) for metric in dict.fromkeys(metrics)]

    def contrasts(one: Measured) -> Floats:
        return (one.errors - one.errors.mean(axis=1, keepdims=True)).ravel()

    predictors = np.column_stack([contrasts(one) for one in imbalances])
    slopes = np.linalg.lstsq(predictors, contrasts(measured))[0]
    for slope, one in zip(slopes, imbalances, strict=True):
        measured -= Measured(slope * one.values, slope * one.errors)
    return measured


class Adjusted(ABEstimator):
    name = "adjusted"
    needs_history = True

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        plain = super().measure(log, metric)
        return {per: less_history(log, one, per, [metric]) for per, one in plain.items()}

    def check(self, log: ABLog, metric: str) -> CheckResult:
        if fault := fault_of_history(log, metric):
            return self.refuted(fault)
        return CheckResult(self.name, True, "Before --since, the rankers' users were alike.")
