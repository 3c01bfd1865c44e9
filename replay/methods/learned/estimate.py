"""The posterior of the input rankings' values.

A ranking's estimate is its A/B mean, less the part of that mean's sampling error that the model's
residuals reveal. With r for the residuals, K for their covariance and C for their covariance with
the A/B errors,

    estimate = A/B − C' K⁻¹ r,    covariance = A/B's − C' K⁻¹ C

K holds the noise, which falls with traffic, and the misfit, which does not. So the estimate trusts
the model at first, and becomes A/B in the end.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from replay.arrays import Floats
from replay.methods.comparison import Comparison
from replay.methods.learned.model import (
    NEARLY_NONE,
    ItemCells,
    Layer,
    click_layer,
    for_depth,
    outer,
    residual_covariance,
    value_layer,
)
from replay.methods.site_prior import UNKNOWN_SITE, Prior
from replay.methods.sums import Estimates, Sums, diagonal

#: The misfit's prior has heavy tails. It is a mixture, and these have an entry for each part: how
#: much of the site's doubt it counts, and the size of a further misfit that is the query's own.
OF_DOUBT, FURTHER = np.array([0.2, 1.5, 3.0, 3.0]), np.array([0.0, 0.05, 0.2, 0.5])
#: Each part's chance. The intervals use a more wary set than the estimates do, so that they also
#: hold for a query that is unlike its site, before its own traffic can show that.
CHANCES = np.array([[0.72, 0.14, 0.12, 0.02], [0.25, 0.05, 0.65, 0.05]])
#: The chance that the clicks and the values are known to be in the same part.
ALIKE = 0.85
#: By kind of misfit, its share of the further variance.
UNUSUAL = np.array([0.1, 0.0, 0.7, 0.2, 0.7])
#: Steps of Fisher scoring before the model is linearised.
STEPS = 2
#: A test's own A/B variance corrects the model's once it has about this many effective values.
OWN_VARIANCE_VALUES, FEW_VALUES = 50.0, 6.0
#: Tests are estimated together until their matrices have about this many entries.
ENTRIES_AT_ONCE = 250_000


class Parts(NamedTuple):
    """One layer's posterior, by part of the mixture and by test."""

    log_evidence: Floats
    #: By ranking, the error of its A/B mean that the residuals reveal.
    error: Floats
    #: By two rankings: the covariance that is left, and that of plain A/B.
    covariance: Floats
    plain: Floats


def _whitened(covariance: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """rows × covariance⁻¹ × rows', and half the log of the covariance's determinant."""
    # One Cholesky factor of [[covariance, ·], [rows, large]] gives both.
    extra, count = rows.shape[-2:]
    joint = np.zeros((*covariance.shape[:-2], count + extra, count + extra))
    joint[..., :count, :count], joint[..., count:, :count] = covariance, rows
    joint[..., count:, count:] = 1e200 * np.eye(extra)
    factor = np.linalg.cholesky(joint)
    whitened, diagonals = factor[..., count:, :count], np.diagonal(factor, axis1=-2, axis2=-1)
    return whitened @ whitened.swapaxes(-1, -2), np.log(diagonals[..., :count]).sum(axis=-1)


def _posterior(
    cells: ItemCells, layer: Layer, prior: Prior, weights: Floats, reuse: Floats
) -> Parts:
    """`weights` say how much each cell of the layer adds to its ranking's value.

    In a replay, `reuse` is the test's size over the log's. A half of the log differs from the whole
    by `reuse` times the test's own noise. No live test has that, so it is no evidence of misfit.
    """
    variances = prior.misfit + np.outer(OF_DOUBT, prior.doubt) + np.outer(FURTHER**2, UNUSUAL)
    covariance = residual_covariance(layer, np.tensordot(variances, cells.misfit_kernels, (1, 1)))
    coefficients = for_depth(prior, layer.slopes.shape[-1]).covariance
    covariance += layer.slopes @ coefficients @ layer.slopes.swapaxes(1, 2)
    target = weights[..., None] * np.eye(cells.rankings)[cells.ranking]
    rows = np.concatenate([layer.residual[..., None], layer.cross_noise @ target], axis=-1)
    rows = rows.swapaxes(1, 2)
    products, half_log_det = _whitened(covariance, rows)
    squares = products
    if reuse.any():
        covariance += reuse[:, None, None] * layer.residual_noise
        squares, half_log_det = _whitened(covariance, rows[:, :1])
    plain = target.swapaxes(1, 2) @ layer.noise @ target
    log_evidence = -half_log_det - squares[..., 0, 0] / 2
    return Parts(log_evidence, products[..., 1:, 0], plain - products[..., 1:, 1:], plain)


def _mixed(clicks: Parts, values: Parts) -> tuple[Floats, Floats]:
    """The error and its covariance, averaged over each pair of parts of the two layers."""
    prior = ALIKE * diagonal(CHANCES) + (1 - ALIKE) * outer(CHANCES)
    evidence = clicks.log_evidence[:, None] + values.log_evidence
    usual, wary = softmax(np.log(prior)[..., None] + evidence, axis=(1, 2))
    errors = clicks.error[:, None] + values.error
    error = np.einsum("abt,abtr->tr", usual, errors)
    gaps = (errors - error) * np.sqrt(wary)[..., None]
    gaps = gaps.reshape(-1, *error.shape).swapaxes(0, 1)
    covariance = gaps.swapaxes(1, 2) @ gaps
    covariance += np.einsum("at,atrs->trs", wary.sum(axis=1), clicks.covariance)
    covariance += np.einsum("bt,btrs->trs", wary.sum(axis=0), values.covariance)
    return error, covariance


def _estimate(cells: ItemCells, sums: Sums, comparison: Comparison) -> Estimates:
    site = comparison.site or UNKNOWN_SITE
    clicks, design_effect = click_layer(cells, sums, site.clicks, STEPS)
    values = value_layer(cells, sums, site, STEPS)
    reuse = sums.impressions.sum(axis=1) / comparison.logged
    of_clicks = _posterior(cells, clicks, site.clicks, values.means, reuse)
    of_values = _posterior(cells, values.layer, site.values, np.ones_like(values.means), reuse)
    error, covariance = _mixed(of_clicks, of_values)
    plain = of_clicks.plain + of_values.plain
    # The model leaves out, for one, that users who click more may also read longer.
    is_known = sums.units > 1
    seen = (sums.variance_of_means() * is_known).sum(axis=1, keepdims=True)
    modelled = (np.diagonal(plain, axis1=1, axis2=2) * is_known).sum(axis=1, keepdims=True)
    count = values.effective_values / design_effect
    factor = 1 + count / (count + OWN_VARIANCE_VALUES) * (seen / (modelled + 1e-300) - 1)
    # A variance that rests on few values is widened, about as Student's t would widen it.
    covariance *= (factor * (1 + FEW_VALUES / (count + 1)))[..., None]
    means = sums.values.sum(axis=-1) / np.maximum(sums.impressions, NEARLY_NONE)
    return Estimates.of(means - error, covariance, ~is_known)


def from_sums(comparison: Comparison, sums: Sums) -> Estimates:
    cells, shape = ItemCells(comparison.inputs[None]), sums.units.shape
    tests = sums.products.reshape(-1, *sums.products.shape[-3:])
    step = max(ENTRIES_AT_ONCE // comparison.inputs.size**2, 1)
    found = [
        _estimate(cells, Sums(tests[first : first + step]), comparison)
        for first in range(0, len(tests), step)
    ]
    values, variances = map(np.concatenate, zip(*found, strict=True))
    return Estimates(values.reshape(shape), variances.reshape(*shape, -1))
