"""The impression loop: a method chooses a ranking, users answer, and the method observes."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats
from replay.engine.environment import Responder
from replay.methods.base import State
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import entry_for


class Trace(NamedTuple):
    """What one run leaves behind."""

    #: By checkpoint: the method's estimates, and the variances of their differences (or NaN).
    estimates: Floats
    variances: Floats
    #: By checkpoint and item.
    impressions: Floats
    clicks: Floats
    #: Impressions by candidate, with a last entry for all other rankings.
    shown: Counts
    #: By checkpoint: the value that all impressions so far have brought.
    earned: Floats

    @staticmethod
    def empty(comparison: Comparison, checkpoints: int) -> "Trace":
        inputs, items = len(comparison.inputs), len(comparison.items)
        return Trace(
            estimates=np.zeros((checkpoints, inputs)),
            variances=np.full((checkpoints, inputs, inputs), np.nan),
            impressions=np.zeros((checkpoints, items)),
            clicks=np.zeros((checkpoints, items)),
            shown=np.zeros(len(comparison.candidates) + 1, np.int64),
            earned=np.zeros(checkpoints),
        )

    def accumulate(self) -> None:
        for by_stretch in (self.impressions, self.clicks, self.earned):
            by_stretch.cumsum(axis=0, out=by_stretch)

    def until(self, checkpoints: int) -> "Trace":
        """Without the estimates at any further sizes. It may be the stacked traces of many runs."""
        estimates = self.estimates[..., :checkpoints, :]
        return self._replace(estimates=estimates, variances=self.variances[..., :checkpoints, :, :])


@cache
def checkpoints_for(impressions: int) -> Counts:
    """Every twentieth of the run, and a few points before the first, where the error falls fast."""
    per_mille = np.array([5, 10, 20, 30, *range(50, 1001, 50)])
    return np.unique(np.maximum(per_mille * impressions // 1000, 1))


def run_impressions(
    method: State,
    method_rng: Generator,
    users: Responder,
    users_rng: Generator,
    impression: Impression,
    checkpoints: Counts,
    trace: Trace,
    stop: Flags,
) -> None:
    """Run one method in one environment. Another thread can end the run by setting `stop[0]`.

    It leaves the counts of each stretch between checkpoints, which `Trace.accumulate` adds up.
    """
    done = 0
    for checkpoint in range(len(checkpoints)):
        while done < checkpoints[checkpoint] and not stop[0]:
            users.arrive(impression, users_rng)
            method.choose(impression, method_rng)
            trace.shown[users.answer(impression, users_rng)] += 1
            method.observe(impression)
            for position in range(len(impression.items)):
                item = impression.items[position]
                trace.impressions[checkpoint, item] += 1
                trace.clicks[checkpoint, item] += impression.clicked[position]
            trace.earned[checkpoint] += impression.total()
            done += 1
        method.estimate(trace.estimates[checkpoint], trace.variances[checkpoint])


@cache
def loop_for(method: type) -> Callable[..., None]:
    """`run_impressions`, compiled for the states of one class."""
    return entry_for(run_impressions, method)
