"""`ab`: each ranker's own mean, as any A/B test takes it."""

from replay.readout.ab_log import ABLog
from replay.readout.estimators.base import Credit, Estimator, ab_credit
from replay.results.readout import PER_IMPRESSION, PER_USER
from replay.stats.cells import Measured


class AB(Estimator):
    name = "ab"
    verdict = "sure"

    def credit(self, log: ABLog, metric: str) -> Credit:
        return Credit(ab_credit(log, log.cells.totals[metric]))

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        cells = log.cells
        return {
            PER_IMPRESSION: cells.arm_means(cells.totals[metric], cells.impressions),
            PER_USER: cells.arm_means(cells.totals[metric], cells.users),
        }
