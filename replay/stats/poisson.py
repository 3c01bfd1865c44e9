"""A regression whose mean is exp(features × coefficients + a level for each group)."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from replay.arrays import Counts, Floats

#: The precision of a prior about 0 on each coefficient. It only steadies what the rows leave open.
RIDGE = 1.0
MOST_STEPS, CLOSE_ENOUGH = 25, 1e-3


class PoissonRows(NamedTuple):
    #: By row and feature.
    features: Floats
    #: The rest are by row.
    group: Counts
    #: They are about 1 or less on average, and not negative.
    outcomes: Floats
    weights: Floats
    #: Rows of one cluster may go together.
    cluster: Counts


class Fitted(NamedTuple):
    #: The features' coefficients, and then the groups' levels.
    coefficients: Floats
    #: By cluster, so it holds whatever the outcomes' own distribution is.
    covariance: Floats


def _summing(index: Counts, size: int, weights: Floats) -> scipy.sparse.csc_array:
    """The matrix that adds up weighted rows by their index."""
    return scipy.sparse.csc_array((weights, index, np.arange(len(index) + 1)), (size, len(index)))


def fit(rows: PoissonRows, groups: int) -> Fitted:
    """By Newton's method on Poisson's likelihood."""
    x, group, y, w, cluster = rows
    count = x.shape[1]
    overall = max(w @ y / w.sum(), 1e-9)
    # Each level gets half an outcome at the overall mean, so that it stays finite.
    prior_size = 0.5 / overall
    levels = (np.bincount(group, w * y, groups) + 0.5) / (
        np.bincount(group, w, groups) + prior_size
    )
    beta = np.concatenate([np.zeros(count), np.log(levels)])
    for _ in range(MOST_STEPS):
        mean = np.exp(np.minimum(x @ beta[:count].astype(x.dtype) + beta[count:][group], 20))
        mass, residuals = (w * mean).astype(x.dtype), (w * (y - mean)).astype(x.dtype)
        prior_mass = prior_size * np.exp(beta[count:])
        scaled = x * np.sqrt(mass)[:, None]
        mixed = _summing(group, groups, mass) @ x
        curvature = np.block(
            [
                [scaled.T @ scaled + RIDGE * np.eye(count), mixed.T],
                [mixed, np.diag(np.bincount(group, mass, groups) + prior_mass)],
            ]
        )
        of_levels = np.bincount(group, residuals, groups) + 0.5 - prior_mass
        step = np.linalg.solve(
            curvature, np.append(residuals @ x - RIDGE * beta[:count], of_levels)
        )
        beta += step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < CLOSE_ENOUGH:
            break
    clusters = int(cluster.max()) + 1
    by_group = np.bincount(cluster * groups + group, residuals, clusters * groups)
    scores = np.hstack([_summing(cluster, clusters, residuals) @ x, by_group.reshape(-1, groups)])
    inverse = np.linalg.inv(curvature)
    priors = np.diag(np.append(np.full(count, RIDGE), prior_mass))
    return Fitted(beta, inverse @ (scores.T @ scores + priors) @ inverse)
