"""`ab`: each ranker's own mean, as any A/B test takes it."""

from replay.analysis.ab_log import ABLog
from replay.analysis.cells import Measured
from replay.analysis.estimators.base import Credit, Estimator, ab_credit
from replay.analysis.question import PER_IMPRESSION, PER_USER


class AB(Estimator):
    name = "ab"
    verdict = "sure"
    needs_lists = False

    def credit(self, log: ABLog, metric: str) -> Credit:
        return Credit(ab_credit(log, metric))

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        cells = log.cells
        return {
            PER_IMPRESSION: cells.arm_means(cells.totals[metric], cells.impressions),
            PER_USER: cells.arm_means(cells.totals[metric], cells.users),
        }
