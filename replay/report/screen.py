"""The table and the sentences of a screening."""

from replay.report.grid import Grid
from replay.results.screen import Proposal, Screening
from replay.results.wording import percent, percent_range, rounded


def _row(one: Proposal) -> list[str]:
    unseen = "-" if one.unseen is None else f"{one.unseen:.0%}"
    if one.lift is None or one.lift_low is None or one.lift_high is None:
        return [one.ranker, "-", "-", unseen, "-"]
    interval = percent_range(one.lift_low, one.lift_high)
    needed = rounded(one.needed) if one.needed else "-"
    return [one.ranker, percent(one.lift), interval, unseen, needed]


def table(result: Screening) -> Grid:
    header = ["proposal", "predicted lift", "95% CI", "unseen", "impressions to confirm"]
    return Grid(header, [*map(_row, result.proposals)], minor=(3,))


def remarks(result: Screening) -> list[str]:
    found = [f"No figure for {one.ranker}: {one.reason}" for one in result.proposals if one.reason]
    if any(one.unseen is not None for one in result.proposals):
        found.append("Unseen is the share of its predicted value from items that were never shown.")
    if cost := result.exploring:
        found.append(
            f"Exploring {cost.share:.0%} of the impressions cost {cost.cost:.1%} ± "
            f"{cost.cost_se:.1%} of the {result.metric}."
        )
    return found
