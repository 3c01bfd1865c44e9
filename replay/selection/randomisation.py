"""Whether a query's rankings were shown in a random order, or in runs.

If they came in runs, a difference between rankings may be a difference between days. This check can
find that fault. It cannot prove that there is none: rankings that were tailored to users pass it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from replay.notices import listed
from replay.selection.loading import UNKNOWN, When
from replay.selection.queries import Query

#: The chance that a randomised log draws the warning for any of its queries.
FALSE_ALARM = 0.001
#: Cramér's V below which a drift is too small to matter, however many impressions show it.
LEAST_DRIFT = 0.05
#: Ids count as a sequence if they leave gaps of at most this size on average.
WIDEST_GAP = 10_000


class Order(NamedTuple):
    #: What tells the order of impressions: "time", "id", or None if nothing does.
    basis: str | None
    #: Where the mix is furthest from the usual one, if rankings came in runs.
    trouble: str | None = None
    query: str = ""

    @property
    def in_runs(self) -> bool:
        return self.trouble is not None


def _drift(
    labels: NDArray[np.int64], sizes: NDArray[np.int64], periods: int
) -> tuple[float, float]:
    """The p-value and Cramér's V of a χ² test that the labels' mix is the same in all periods.

    `sizes` counts each label.
    """
    count = len(labels)
    cells = labels * periods + np.arange(0, count * periods, periods) // count
    table = np.bincount(cells, minlength=len(sizes) * periods).reshape(-1, periods)
    statistic = count * max(
        (table**2 @ (1 / table.sum(axis=0))) @ (1 / np.maximum(sizes, 1)) - 1, 0
    )
    kinds = int(np.count_nonzero(sizes))
    freedom = (kinds - 1) * (periods - 1)
    excess = max(statistic - freedom, 0) / count / (min(kinds, periods) - 1)
    return float(chdtrc(freedom, statistic)), float(excess**0.5)


def _in_runs(labels: NDArray[np.int64], sizes: NDArray[np.int64], level: float) -> bool:
    """Few periods find slow drift, and many find short runs."""
    most = max(min(filter(None, sizes.tolist())) // 5, 2)
    tests = [_drift(labels, sizes, periods) for periods in {min(5, most), min(200, most)}]
    return any(p < level / len(tests) and size >= LEAST_DRIFT for p, size in tests)


def _trouble(
    labels: NDArray[np.int64], keys: NDArray[np.int64], basis: str, names: Sequence[str]
) -> str:
    """The stretch over which one ranking gains most on its usual share."""
    best = (-1.0, 0, 0, 0)
    for label in np.unique(labels).tolist():
        lead = np.append(0, np.cumsum((labels == label) - np.mean(labels == label)))
        stop = int(np.argmax(lead - np.minimum.accumulate(lead)))
        start = int(np.argmin(lead[: stop + 1]))
        best = max(best, ((lead[stop] - lead[start]) / np.std(labels == label), label, start, stop))
    _, label, start, stop = best
    first, last = (
        f"{np.datetime64(int(key), 'us').astype('datetime64[m]')} UTC".replace("T", " ", 1)
        if basis == "time"
        else f"impression {key}"
        for key in keys[[start, stop - 1]]
    )
    during, overall = np.mean(labels[start:stop] == label), np.mean(labels == label)
    return (
        f"from {first} to {last}, {names[label]!r} has {during:.0%} of the traffic, against "
        f"{overall:.0%} overall"
    )


def judge_order(when: When, names: Sequence[str], level: float = FALSE_ALARM) -> Order:
    for basis, keys in (("time", when.time), ("id", when.id)):
        if np.count_nonzero(known := keys != UNKNOWN) < 2:
            continue
        order = np.lexsort((when.draw[known], keys[known]))
        labels, keys = when.shown[known][order], keys[known][order]
        distinct = 1 + np.count_nonzero(keys[1:] != keys[:-1])
        if basis == "time":
            usable = distinct > 1
        else:
            usable = distinct == len(known) and keys[-1] - keys[0] <= WIDEST_GAP * distinct
        if usable and np.count_nonzero(sizes := np.bincount(labels)) > 1:
            found = _in_runs(labels, sizes, level)
            return Order(basis, _trouble(labels, keys, basis, names) if found else None)
    return Order(None)


def check_order(query: Query, when: When, queries: int) -> Order:
    """Judge the input rankings of `query`, which is one of `queries` that are being judged."""
    return judge_order(when, query.names, FALSE_ALARM / queries)._replace(query=query.id)


def order_warning(orders: Sequence[Order]) -> str | None:
    if flagged := [order for order in orders if order.in_runs]:
        first, others = flagged[0], [order.query for order in flagged[1:]]
        return (
            f"The rankings were not randomised: in {len(flagged)} of {len(orders)} queries they "
            f"were shown in runs. In {first.query!r}, {first.trouble}."
            + (f" The others are {listed(others, 5)}." if others else "")
            + " A difference between rankings may be a difference between days."
        )
    return None
