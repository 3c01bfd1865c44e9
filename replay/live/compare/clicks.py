"""A test's clicks, each with the place that every ranker gave its item, in batches on disk."""

import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from replay.arrays import Counts, Flags, Floats

#: A batch has this many numbers for each of its tables by click and ranker.
BATCH_NUMBERS = 1_000_000
#: Users are dealt into this many folds, so that a value can be predicted without its own user.
FOLDS = 5


class Clicks(NamedTuple):
    """Only those of impressions that showed their ranker's list, and have all other lists."""

    cell: Counts
    fold: Counts
    ranker: Counts
    item: Counts
    #: By click and metric.
    values: Floats
    #: How far the credit may rest on the other rankers' lists. At 0 it is A/B's.
    trust: Floats
    #: The impression's clicks, less their mean over all clicks of the same user.
    further_clicks: Floats
    #: By ranker: the item's position from 0, or the depth if it is absent; and whether it has the
    #: item at the same position as was shown, below the same items.
    places: Any
    agrees: Flags

    @staticmethod
    def batch_size(rankers: int) -> int:
        return BATCH_NUMBERS // rankers

    @property
    def position(self) -> Counts:
        return self.places[np.arange(len(self.ranker)), self.ranker]

    def reweighting(self, reach: Floats, share: Floats) -> Floats:
        """By click and ranker: its weight where rankers share a click by `reach`, less A/B's.

        A weight is `reach / Σ share × reach`. For A/B, only the ranker shown has any reach.
        """
        shown = np.eye(len(share))[self.ranker]
        shared, own = (x / (x @ share)[:, None] for x in (reach, shown))
        return self.trust[:, None] * (shared - own)


class ClickFile:
    """Batches in order of their cell. They can be read any number of times, one reader at once."""

    def __init__(self, batches: Iterable[Clicks]) -> None:
        self._file = tempfile.TemporaryFile(prefix="replay-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._batches = 0
        for batch in batches:
            pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
            self._batches += 1

    def __bool__(self) -> bool:
        return self._batches > 0

    def __iter__(self) -> Iterator[Clicks]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)
