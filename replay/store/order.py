"""Whether rankings or rankers were shown in a random order, or in runs.

If they came in runs, a difference between them may be a difference between days. This can find that
fault. It cannot prove that there is none: rankings that were tailored to users pass it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from replay.arrays import Counts
from replay.stats.runs import in_runs

#: Stands for a time or an id that is not known.
UNKNOWN = np.iinfo(np.int64).min


class When(NamedTuple):
    """For each impression of an input ranking: which it showed, and what tells its order."""

    shown: Counts
    #: Microseconds since 1970, and the number that ends its id.
    time: Counts
    id: Counts
    #: A hash, which orders equal times at random.
    draw: NDArray[np.uint64]


#: SQL for the number that ends an impression's id, or `UNKNOWN`.
ID_NUMBER = rf"""coalesce(try_cast(impression AS UBIGINT) % 9223372036854775807,
    try_cast(regexp_extract(impression, '\d+$') AS BIGINT), {UNKNOWN})::BIGINT"""


#: The chance that a randomised log draws the warning for any of its queries.
FALSE_ALARM = 0.001
#: Ids count as a sequence if they leave gaps of at most this size on average.
WIDEST_GAP = 10_000


class Stretch(NamedTuple):
    """Over which one ranking gains most on its usual share."""

    name: str
    basis: str
    #: Times or ids, as in `When`.
    first: int
    last: int
    #: Its shares, there and in all.
    during: float
    overall: float

    def in_words(self) -> str:
        first, last = (
            f"{np.datetime64(key, 'us').astype('datetime64[m]')} UTC".replace("T", " ", 1)
            if self.basis == "time"
            else f"impression {key}"
            for key in (self.first, self.last)
        )
        return (
            f"from {first} to {last}, {self.name!r} has {self.during:.0%} of the impressions, "
            f"against {self.overall:.0%} overall"
        )


class Order(NamedTuple):
    #: What tells the order of impressions: "time", "id", or None if nothing does.
    basis: str | None
    #: Only if rankings came in runs.
    stretch: Stretch | None = None

    @property
    def in_runs(self) -> bool:
        return self.stretch is not None

    @property
    def trouble(self) -> str | None:
        return self.stretch.in_words() if self.stretch else None


def _stretch(labels: Counts, keys: Counts, basis: str, names: Sequence[str]) -> Stretch:
    best = (-1.0, 0, 0, 0)
    for label in np.unique(labels).tolist():
        lead = np.append(0, np.cumsum((labels == label) - np.mean(labels == label)))
        stop = int(np.argmax(lead - np.minimum.accumulate(lead)))
        start = int(np.argmin(lead[: stop + 1]))
        best = max(best, ((lead[stop] - lead[start]) / np.std(labels == label), label, start, stop))
    _, label, start, stop = best
    during, overall = np.mean(labels[start:stop] == label), np.mean(labels == label)
    first, last = keys[[start, stop - 1]].tolist()
    return Stretch(names[label], basis, first, last, float(during), float(overall))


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
            found = in_runs(labels, sizes, level)
            return Order(basis, _stretch(labels, keys, basis, names) if found else None)
    return Order(None)
