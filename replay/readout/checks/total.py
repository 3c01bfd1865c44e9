"""`total`: whether revenue from clicks only takes the place of other revenue."""

from replay.readout.checks.base import Check
from replay.readout.evidence import Evidence, Failure, Finding
from replay.readout.metrics.orders import TotalRevenue


class Total(Check):
    name = "total"
    failure = Failure.BLOCKS

    def test(self, evidence: Evidence) -> Finding | None:
        metric, log = evidence.question.metric, evidence.log
        has_total = TotalRevenue.name in evidence.estimates
        if evidence.lacks or metric not in evidence.scope.credited or not has_total:
            return None
        credited, overall = (evidence.sure_lifts(name) for name in (metric, TotalRevenue.name))
        names = [log.names[ranker] for ranker in evidence.contenders]
        for name in names:
            own, total = credited[name], overall[name]
            falls, rises = (total.high or 0) < 0, (total.low or 0) > 0
            if (own.difference > 0 and falls) or (own.difference < 0 and rises):
                both = f"{evidence.in_words(own)}, but {evidence.in_words(total)}"
                return self.failed(
                    "Orders have moved between the lists and the rest of the shop. Decide by all "
                    f"of them, with --metric {TotalRevenue.name}.",
                    doubt=f"{name} changes {both}",
                )
        leader = max(names, key=lambda name: credited[name].difference)
        message = f"Over all orders, {leader} changes {evidence.in_words(overall[leader])}."
        evidence.remarks.append(message)
        return self.passed(message)
