"""Whether a log is large enough, and complete enough, for a decision."""

from replay.live.compare.arms import LEAST_UNITS
from replay.notices import counted
from replay.stats.cells import Cells
from replay.store.manifest import CLICKS, COUNTS, Store

#: With fewer clicks, or fewer users with a value in the smallest arm, intervals are too rough.
LEAST_CLICKS, LEAST_EARNERS = 100, 15
#: What an import left out or guessed is repeated once it reaches this share of the clicks.
MATTERS = 0.005
_COULD_MATTER = (
    *("clicks_not_shown", "clicks_unknown_impression", "values_without_click", "filled_values"),
    *("empty_rankings", "events_without_user", "clicks_of_other_users", "users_in_two_arms"),
)


def too_small(cells: Cells, earners: int, metric: str) -> str | None:
    """What the log lacks, if anything. `earners` are the users with any of the metric."""
    users = cells.by_arm(cells.users)
    if users.min() < LEAST_UNITS or cells.totals[CLICKS].sum() < LEAST_CLICKS:
        return f"An answer needs {LEAST_CLICKS} clicks, and {LEAST_UNITS} users of each ranker."
    if earners * users.min() / users.sum() < LEAST_EARNERS:
        return (
            f"Only {counted(earners, 'user')} had any {metric}. An answer needs about "
            f"{LEAST_EARNERS} for each ranker."
        )
    return None


def left_out_at_import(store: Store, clicks: float) -> list[str]:
    counts = store.counts
    return [
        f"At import: {COUNTS[kind][0].lower()}{COUNTS[kind][1:]} ({counts[kind]:,})."
        for kind in _COULD_MATTER
        if counts[kind] > MATTERS * clicks
    ]


def lacks_empty_searches(store: Store) -> bool:
    """Stores of formats 1 and 2 left them out, which favours a ranker that often finds nothing."""
    return store.counts["empty_rankings"] > MATTERS * store.impressions
