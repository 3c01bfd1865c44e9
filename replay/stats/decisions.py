"""The sequential decision among several input rankings."""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.levels import LEVEL
from replay.stats.intervals import anytime_reach


class Lead(NamedTuple):
    #: The ranking with the highest estimate, and by ranking the margin that its lead must pass.
    best: int
    margins: Floats
    is_significant: bool


def sequential_lead(values: Floats, variances: Floats, impressions: int, planned: int) -> Lead:
    """Whether the best ranking is ahead of all others. `variances` are those of the differences.

    However often this is asked, it ever names a wrong ranking with a chance of at most 5%.
    """
    best, pairs = int(values.argmax()), math.comb(len(values), 2)
    # Identical rankings have no variance, and yet are not known to be equal at first.
    margins = anytime_reach(impressions, planned, LEVEL / pairs) * np.sqrt(variances[best] + 1e-300)
    return Lead(best, margins, bool(np.delete(values[best] - values > margins, best).all()))
