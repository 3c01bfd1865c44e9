"""What `learned` believes of a site's users before it sees a query's own traffic."""

from typing import NamedTuple

import numpy as np

from replay.arrays import Floats

#: The log of a position's factor is linear in the log of the position between these knots. So a
#: site's factors serve queries of any depth.
KNOTS = np.array([*range(1, 11), 15, 20, 30, 50, 100, 1000])
#: The kinds of misfit, in the order of `model.misfit_kernels`. Cells share a part of their misfit
#: if they have the same item and position; the same item just above; or the same item below some of
#: the same items. And a query may have a trend by position of its own.
MISFITS = ("cell", "item at position", "item above", "item below items", "trend")


class Prior(NamedTuple):
    """The prior of one layer of the model: the click rates, or the mean values of clicks."""

    #: The mean and covariance of the site's coefficients. They are the slopes between the `KNOTS`.
    #: For clicks, two come before those: what a click above takes from an item, and one below.
    mean: Floats
    covariance: Floats
    #: The relative variance among the levels of a query's items, and how many items that is worth.
    spread: float
    spread_weight: float
    #: By kind of misfit: its relative variance, and the variance that cannot be ruled out.
    misfit: Floats
    doubt: Floats


class Site(NamedTuple):
    clicks: Prior
    values: Prior
    #: The variance of a click's value over its squared mean, and how many values that is worth.
    dispersion: float
    dispersion_weight: float


def position_basis(depth: int) -> Floats:
    """By position and by stretch between two knots, how much of the stretch lies above it."""
    knots = np.log(KNOTS[: np.searchsorted(KNOTS, depth) + 1])
    return (np.log(np.arange(1, depth + 1))[:, None] - knots[:-1]).clip(0, np.diff(knots))


def _wide(first: list[tuple[float, float]], slope: float, common: float, own: float) -> Prior:
    """`first` has the mean and standard deviation of the coefficients before the slopes. Those have
    the mean `slope`, and a standard deviation that is `common` to all, beside their `own`."""
    stretches = len(KNOTS) - 1
    mean = np.array([*(centre for centre, _ in first), *[slope] * stretches])
    covariance = np.diag([*(deviation**2 for _, deviation in first), *[own**2] * stretches])
    covariance[len(first) :, len(first) :] += common**2
    doubt = np.array([0.03, 0.03, 0.06, 0.06, 0.0]) ** 2
    return Prior(mean, covariance, 0.5, 3.0, np.zeros(len(MISFITS)), doubt)


#: The prior of a site about which nothing is known.
UNKNOWN_SITE = Site(
    clicks=_wide([(0.5, 0.5), (0.1, 0.3)], slope=-0.4, common=0.5, own=0.2),
    values=_wide([], slope=0.0, common=0.2, own=0.1),
    dispersion=1.0,
    dispersion_weight=1.0,
)
