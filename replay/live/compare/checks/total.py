"""`total`: whether the leader's gain is paid for elsewhere in the shop."""

from scipy.special import ndtri

from replay.levels import CHECK_LEVEL
from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.metrics import find_metric
from replay.live.compare.metrics.orders import TotalRevenue, order_value
from replay.results.readout import PER_USER


def _the_rest_falls(evidence: Evidence, ranker: int) -> bool:
    """Of the revenue that is not credited to clicks."""
    estimator, total = evidence.sure(TotalRevenue.name)
    credited = evidence.estimates[evidence.question.metric][estimator][PER_USER]
    return (total - credited).z(ranker, evidence.log.control) < ndtri(CHECK_LEVEL)


class Total(Check):
    name = "total"
    failure = Failure.BLOCKS

    def test(self, evidence: Evidence) -> Finding | None:
        store, metric = evidence.scope.store, evidence.question.metric
        if not evidence.could_launch or TotalRevenue.name not in evidence.estimates:
            return None
        leader = evidence.leader
        name = evidence.log.names[leader]
        total = evidence.sure_lifts(TotalRevenue.name)[name]
        overall = f"{name} changes {evidence.in_words(total)}"
        limited = [find_metric(store, given).name for given in evidence.question.at_least]
        if (total.high or 0) < 0 and TotalRevenue.name not in limited:
            return self.failed(
                "The shop as a whole sells less. If you can bear some of that, say how much, as "
                f"with --at-least {TotalRevenue.name}=-2%",
                doubt=overall,
            )
        rises = (total.low or 0) > 0
        if metric == order_value(store) and not rises and _the_rest_falls(evidence, leader):
            own = evidence.in_words(evidence.sure_lifts(metric)[name])
            return self.failed(
                "Orders have moved from the rest of the shop into the lists. Decide by all of "
                f"them, with --metric {TotalRevenue.name}",
                doubt=f"{name} changes {own}, but {evidence.in_words(total)}",
            )
        return self.passed(f"Over all orders, {overall}.", is_remark=metric != TotalRevenue.name)
