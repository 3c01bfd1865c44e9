"""The share of one estimator's lifts that another bears out, over many tests.

With D the first one's lift and A the other's, the model is E[A] = β × E[D]. D is noisy too, which
would pull a plain regression towards 0. So its variance is taken out of the squares, and its
covariance with A out of the products (arXiv:2402.17637):

    β = Σ w (D A − cov) / Σ w (D² − var D),    w = 1 / var(A − D)

Two intervals are joined. One follows from each test's noise, as Fieller's does, and so has no ends
where the lifts are mostly noise. The other is a jackknife over the tests, which also covers how
they differ in their own pass-through.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from replay.arrays import Floats
from replay.levels import LEVEL, Z_95

#: Fewer tests cannot show how far tests differ.
LEAST_TESTS = 3
#: Tests that happen to agree do not show that all would. So one more is taken to be this far off.
#: Less is too little where a fifth of the tests bear out nothing, and the others all.
UNSEEN_TEST = 0.7
Ends = tuple[float, float] | None


class Lifts(NamedTuple):
    """Each has an entry for each test."""

    claimed: Floats
    borne_out: Floats
    claimed_variance: Floats
    borne_out_variance: Floats
    covariance: Floats


def _from_noise(lifts: Lifts, w: Floats, products: float, squares: float) -> Ends:
    """Every β at which products − β squares could be 0. Its variance is v0 − 2 β v1 + β² v2."""
    d, _, var_d, var_a, cov = lifts
    v0, v1, v2 = (
        Z_95**2 * w**2 @ (np.maximum(d**2 - var_d, 0) * own + rest)
        for own, rest in (
            (var_a, var_d * var_a + cov**2),
            (cov, 2 * var_d * cov),
            (var_d, 2 * var_d**2),
        )
    )
    curvature, slope = squares**2 - v2, products * squares - v1
    if curvature <= 0:
        return None
    root = math.sqrt(max(float(slope**2 - curvature * (products**2 - v0)), 0.0))
    return float((slope - root) / curvature), float((slope + root) / curvature)


def _from_jackknife(products: Floats, squares: Floats) -> Ends:
    """A few large lifts carry most of the weight, so only those count as tests."""
    others = squares.sum() - squares
    if len(squares) < LEAST_TESTS or others.min() <= 0:
        return None
    beta = products.sum() / squares.sum()
    without_each = (products.sum() - products) / others
    variance = ((without_each - beta) ** 2).sum() * (1 - 1 / len(squares))
    weights = np.maximum(squares, 0)
    tests = weights.sum() ** 2 / (weights @ weights)
    error = math.sqrt(variance + (UNSEEN_TEST / (tests + 1)) ** 2)
    reach = error * stdtrit(max(tests - 1, 1.0), 1 - LEVEL / 2)
    return float(beta - reach), float(beta + reach)


def pass_through(lifts: Lifts) -> tuple[float | None, float | None, float | None]:
    """β, and the ends of its 95% CI."""
    d, a, var_d, var_a, cov = lifts
    w = 1 / np.maximum(var_a + var_d - 2 * cov, 1e-12)
    products, squares = w * (d * a - cov), w * (d**2 - var_d)
    if squares.sum() <= 0:
        return None, None, None
    beta = float(products.sum() / squares.sum())
    of_noise = _from_noise(lifts, w, products.sum(), squares.sum())
    of_tests = _from_jackknife(products, squares)
    if of_noise is None or of_tests is None:
        return beta, None, None
    return beta, min(of_noise[0], of_tests[0]), max(of_noise[1], of_tests[1])
