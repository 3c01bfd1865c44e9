"""`limits`: whether each metric of --at-most and --at-least stays within its guardrail."""

from typing import Literal

from replay.live.compare.checks.base import Check
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.metrics import find_metric
from replay.notices import in_words
from replay.results.readout import Limit
from replay.results.wording import bound


def limit_rows(evidence: Evidence) -> list[Limit]:
    question, log, rows = evidence.question, evidence.log, []
    sides: dict[Literal["at_most", "at_least"], int] = {"at_most": 1, "at_least": -1}
    for side, sign in sides.items():
        for given, limit in getattr(question, side).items():
            metric = find_metric(evidence.scope.store, given).name
            (_, measured), lifts = evidence.sure(metric), evidence.sure_lifts(metric)
            for ranker in log.challengers:
                signed = measured if sign > 0 else -measured
                beyond = evidence.confidence.side_of(signed, ranker, log.control, sign * limit)
                state: Literal["kept", "broken", "unproven"] = "unproven"
                if beyond and not evidence.lacks:
                    state = "broken" if beyond > 0 else "kept"
                row = lifts[log.names[ranker]]
                ends = row.lift, row.lift_low, row.lift_high
                rows.append(Limit(metric, row.ranker, side, limit, *ends, state))
    return rows


def _breach(evidence: Evidence, row: Limit) -> str:
    change = evidence.in_words(evidence.sure_lifts(row.metric)[row.ranker])
    return f"{row.ranker} changes {change}, and its guardrail is {bound(row)}."


class Limits(Check):
    """A limit that is broken blocks the answer. One that is not proven delays it."""

    name = "limits"
    failure = Failure.BLOCKS

    def test(self, evidence: Evidence) -> Finding | None:
        contenders = [evidence.log.names[ranker] for ranker in evidence.contenders]
        rows = [row for row in limit_rows(evidence) if row.ranker in contenders]
        if not rows or evidence.lacks:
            return None
        if broken := [row for row in rows if row.state == "broken"]:
            sentences = [_breach(evidence, row) for row in broken]
            rankers = [*dict.fromkeys(row.ranker for row in broken)]
            metrics = [*dict.fromkeys(row.metric for row in broken)]
            doubt = f"the guardrail on {in_words(metrics)} is broken by {in_words(rankers)}"
            return self.failed(" ".join(sentences), doubt=doubt)
        if unproven := [*dict.fromkeys(row.metric for row in rows if row.state == "unproven")]:
            return self.failed(
                f"The log cannot yet show that {in_words(unproven)} stays within its guardrail.",
                Failure.DELAYS,
                f"the guardrail on {in_words(unproven)} is unproven",
            )
        return self.passed("Every guardrail is kept.")
