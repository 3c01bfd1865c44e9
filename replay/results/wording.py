"""Lifts and amounts of traffic, in the words that answers and tables use."""

from collections.abc import Collection, Mapping

from replay.results.readout import AS_RATIO, Lift, Limit, Needed

#: How answers name the estimators whose own names would not say.
TITLES = {"ab": "plain A/B", "adjusted": "CUPED"}


def title(estimator: str) -> str:
    return TITLES.get(estimator, estimator)


def called(metric: str, credited: Collection[str]) -> str:
    return f"{metric} credited to clicks" if metric in credited else metric


def measure(metric: str, per: str, credited: Collection[str] = ()) -> str:
    """As in "dwell per impression"."""
    return called(metric, credited) + ("" if per == AS_RATIO else f" per {per}")


def percent(lift: float) -> str:
    return f"{lift:+.1%}" if abs(lift) >= 0.001 or lift == 0 else f"{lift:+.2%}"


def percent_range(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)}"


def change(row: Lift) -> tuple[str, str]:
    """The lift and its interval or, where the control's value could be 0, the difference."""
    if row.lift is not None and row.lift_low is not None and row.lift_high is not None:
        return percent(row.lift), percent_range(row.lift_low, row.lift_high)
    if row.low is None or row.high is None:
        return f"{row.difference:+.3g}", "unbounded"
    return f"{row.difference:+.3g}", f"{row.low:+.3g} to {row.high:+.3g}"


def with_interval(row: Lift, label: str = "") -> str:
    amount, interval = change(row)
    return f"{amount} ({label}{interval})"


def bound(limit: Limit) -> str:
    return f"{limit.side.replace('_', ' ')} {100 * limit.limit:+g}%"


def rounded(count: float) -> str:
    """To the two or three figures that a plan can bear."""
    return f"{float(f'{count:.3g}'):,.0f}" if count >= 10 else f"{count:.2g}"


def plan_sentence(needed: Mapping[str, Needed], lift: float) -> str | None:
    known = {name: n for name, n in needed.items() if n.impressions}
    if not known:
        return None
    parts = [
        f"{rounded(n.impressions or 0)} impressions"
        + (f" (at least {rounded(n.days)} days)" if n.days else "")
        + f" with {title(name)}"
        for name, n in sorted(known.items(), key=lambda entry: entry[1].impressions or 0)
    ]
    return f"To find a {lift * 100:g}% lift: {'; '.join(parts)}."


def saving_in_words(saving: float | None) -> str:
    """A replay's saving, or an end of its interval. None stands for no traffic being enough."""
    if saving is None:
        return "never"
    # A saving is always short of the whole.
    return "over twice the traffic" if saving < -1 else f"{round(min(saving, 0.99) * 100)}%"
