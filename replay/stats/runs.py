"""Whether a sequence of labels is well mixed, or comes in runs."""

import numpy as np
from scipy.special import chdtrc

from replay.arrays import Counts

#: Cramér's V below which a drift is too small to matter, however many impressions show it.
LEAST_DRIFT = 0.05


def _drift(labels: Counts, sizes: Counts, periods: int) -> tuple[float, float]:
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


def in_runs(labels: Counts, sizes: Counts, level: float) -> bool:
    """Few periods find slow drift, and many find short runs."""
    most = max(min(filter(None, sizes.tolist())) // 5, 2)
    tests = [_drift(labels, sizes, periods) for periods in {min(5, most), min(200, most)}]
    return any(p < level / len(tests) and size >= LEAST_DRIFT for p, size in tests)
