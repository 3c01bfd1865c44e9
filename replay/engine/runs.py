"""The table of runs, which is all that the engine yields. Every score is a function of it."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np


class Runs(NamedTuple):
    """The runs of one scenario. The first axis of each array is the repeat.

    In a replay, repeat r ran on half r // 2 % 2 of split r // 4.
    """

    #: The scenario's.
    fingerprint: Any
    repeat: Any
    query: Any
    noise_floor: Any
    ties: Any
    #: As `Environment.ab_variance`.
    ab_variance: Any
    #: By input ranking.
    names: Any
    truth: Any
    pool_truth: Any
    #: By method, checkpoint and entry of `SCORES`.
    scores: Any
    #: By method and entry of `RunSettings.sizes`: the estimates, and the mean variance that the
    #: method gave their differences. They are NaN at a size that the method did not run to.
    estimates: Any
    claimed: Any
    #: By method, as `Trace.shown`.
    shown: Any
    #: Each method's caveat, or an empty text.
    caveats: Any

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
