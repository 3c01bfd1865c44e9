"""`ab`: each ranker's own mean, as any A/B test takes it."""

from replay.live.compare.ab_log import ABLog
from replay.live.compare.estimators.base import Credit, Estimator, ab_credit
from replay.stats.cells import Measured


class ABEstimator(Estimator):
    name = "ab"
    verdict = "sure"
    serves_any_metric = True

    def credit(self, log: ABLog, metric: str) -> Credit:
        return Credit(ab_credit(log, log.cells.totals[metric]))

    def measure(self, log: ABLog, metric: str) -> dict[str, Measured]:
        return {per: log.cells.arm_means(*log.sums(metric, per)) for per in log.pers(metric)}
