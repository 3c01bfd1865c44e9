"""The share of one estimator's lifts that another bears out, over many tests.

With D the first one's lift and A the other's, the model is E[A] = β × E[D]. D is noisy too, which
would pull a plain regression towards 0. So its variance is taken out of the squares, and its
covariance with A out of the products (arXiv:2402.17637):

    β = Σ w (D A − cov) / Σ w (D² − var D),    w = 1 / var(A − D)

The interval holds every β at which Σ w (D (A − β D) − (cov − β var D)) could be 0, as Fieller's
does. So it has no ends where the lifts are mostly noise.
"""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.levels import Z_95


class Lifts(NamedTuple):
    """Each has an entry for each test."""

    claimed: Floats
    borne_out: Floats
    claimed_variance: Floats
    borne_out_variance: Floats
    covariance: Floats


def pass_through(lifts: Lifts) -> tuple[float | None, float | None, float | None]:
    """β, and the ends of its 95% interval."""
    d, a, var_d, var_a, cov = lifts
    w = 1 / np.maximum(var_a + var_d - 2 * cov, 1e-12)
    products, squares = w @ (d * a - cov), w @ (d**2 - var_d)
    if squares <= 0:
        return None, None, None
    beta = products / squares
    # Tests may differ by more than their noise, and the interval then widens.
    noise = np.maximum(var_a - 2 * beta * cov + beta**2 * var_d, 1e-12)
    scatter = max(((a - beta * d) ** 2 / noise).sum() / max(len(d) - 1, 1), 1.0)
    # The variance of that sum is v0 − 2 β v1 + β² v2.
    v0, v1, v2 = (
        Z_95**2 * scatter * w**2 @ (np.maximum(d**2 - var_d, 0) * own + rest)
        for own, rest in (
            (var_a, var_d * var_a + cov**2),
            (cov, 2 * var_d * cov),
            (var_d, 2 * var_d**2),
        )
    )
    curvature, slope = squares**2 - v2, products * squares - v1
    if curvature <= 0:
        return float(beta), None, None
    root = math.sqrt(max(float(slope**2 - curvature * (products**2 - v0)), 0.0))
    return float(beta), float((slope - root) / curvature), float((slope + root) / curvature)
