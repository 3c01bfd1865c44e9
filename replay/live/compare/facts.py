"""The facts that a decision needs, and that are never guessed: the control, the metric, the users.

Where a fact is missing the rankers are still compared, and `answer.missing` says how to give it.
"""

import shlex

from replay.live.compare.metrics import metrics_of
from replay.live.compare.metrics.kept import KeptNumber
from replay.live.compare.metrics.orders import TotalRevenue, order_value
from replay.live.compare.question import Question
from replay.notices import in_words
from replay.store.manifest import Store

#: Each completes "Nothing is decided, since".
DOUBTS = {
    "control": "the control is not known",
    "metric": "no metric was chosen",
    "users": "the log does not say who its users are",
    "where": "--where selects on what a ranker can change",
    "durations": "the durations were filled in",
}
#: Without one of these, not even a leader is named.
LEAVE_NO_LEADER = {"metric", "where", "durations"}
NO_LISTS = (
    "Log every ranker's list for each impression, and `decomposed` can tell on less traffic. "
    "--inputs takes the lists."
)


def usual_metric(store: Store, of_a_click: bool) -> str | None:
    """The metric that decides unless --metric names one. Some read-outs need one `of_a_click`."""
    if TotalRevenue().is_in(store):
        return order_value(store) if of_a_click else TotalRevenue.name
    return store.metric(None) if store.first_mapped or len(store.metrics) < 2 else None


def _kept_outcomes(store: Store, question: Question) -> set[str]:
    """A kept number may just describe the user, as an age does. So it is taken for something that
    a ranker can change only if it is a cost or is asked about."""
    asked = {*question.metrics, *question.at_most, *question.at_least}
    return {
        name
        for name, metric in metrics_of(store).items()
        if isinstance(metric, KeptNumber) and (metric.lower_is_better or name in asked)
    }


def _how_to_name_users(store: Store) -> str:
    remedy = (
        "A user's impressions are alike, so the intervals may be too narrow. Import the log again "
        "with --map user=COLUMN."
    )
    if not (column := store.parts[0].columns.get("impression")):
        return remedy
    impression, user = (shlex.quote(f"{role}={column}") for role in ("impression", "user"))
    return (
        f"{remedy} If each impression was assigned on its own, use --map {impression} --map {user}"
    )


def missing_facts(store: Store, question: Question) -> dict[str, str]:
    """By fact, how to give it. The control is apart, since that takes the rankers' names."""
    missing = {}
    if not question.metrics and usual_metric(store, of_a_click=False) is None:
        missing["metric"] = (
            f"The log has {in_words(store.metrics)}. Name the one that decides, as with --metric "
            f"{store.metrics[0]}"
        )
    if "user" not in store.labels:
        missing["users"] = _how_to_name_users(store)
    if read := question.outcomes(store, *_kept_outcomes(store, question)):
        missing["where"] = (
            f"--where reads {in_words(read)}, so the rankers' impressions are no longer alike. "
            "Select only on what a ranker cannot change, such as the device."
        )
    return missing


def how_to_name_control(names: list[str]) -> str:
    choices = " or ".join(f"--control {shlex.quote(name)}" for name in names[:2])
    return f"Name the ranker that is live today, as with {choices}"
