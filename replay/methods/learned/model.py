"""The model of one query's A/B test, linearised around its fit.

A *cell* is one position of one input ranking. For the cell of item d at position k,

    click rate = a_d × look_k × (1 − above × the rates above − below × the other rates) × (1 + e)
    mean value = m_d × worth_k × (1 + e')

The levels a and m are the item's own. `look`, `worth`, `above` and `below` are the site's, and the
misfits e and e' are Gaussian. The cascade has above = 1, position-based users have above = 0, and
users who make one choice among rivals have above = below = 1.

Every array has a first axis for separate tests, which may be of one query or of several.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats, Items
from replay.methods.moments import MOST_DISPERSION, PRIOR_WEIGHT, WEIGHT_PER_DISPERSION
from replay.methods.site_prior import Prior, Site, position_basis
from replay.methods.sums import Sums, diagonal

#: The relative variance of a query's overall level, about which nothing is known.
FLAT = 4.0
#: A cell's own click rate decides its noise once it has about this many clicks.
OWN_NOISE_CLICKS = 30.0
#: Stands for the impressions of a ranking that was not shown yet, and for other empty counts.
NEARLY_NONE = 0.01


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def outer(vectors: Floats) -> Floats:
    return vectors[..., :, None] * vectors[..., None, :]


def _total(cells: Floats) -> Floats:
    return cells.sum(axis=-1, keepdims=True)


class ItemCells:
    """Which cells have what in common. `rankings` is by test, or has one entry for all tests."""

    def __init__(self, rankings: Items) -> None:
        _, self.rankings, self.depth = rankings.shape
        self.item = rankings.reshape(len(rankings), -1).astype(np.int64)
        self.ranking, self.position = np.indices(rankings.shape[1:]).reshape(2, -1)
        self.same_item = (self.item[:, :, None] == self.item[:, None]).astype(float)
        same_ranking = self.ranking[:, None] == self.ranking
        #: By two cells, whether the second is above the first; and whether it is not above it.
        self.above = (same_ranking & (self.position[:, None] > self.position)).astype(float)
        self.not_above = same_ranking - self.above
        self.basis = position_basis(self.depth)[self.position]
        #: By cell, 1 over the number of cells that have its item.
        self.share = 1 / self.same_item.sum(axis=-1)

    def by_item(self, cells: Floats) -> Floats:
        """For each cell, the sum over all cells of its item."""
        return times(self.same_item, cells)

    def block_diagonal(self, blocks: Floats) -> Floats:
        """From a matrix for each ranking, to one for all cells."""
        count = len(self.position)
        whole = np.zeros((len(blocks), self.rankings, self.depth, self.rankings, self.depth))
        every = np.arange(self.rankings)
        whole[:, every, :, every] = blocks.swapaxes(0, 1)
        return whole.reshape(-1, count, count)

    @cached_property
    def misfit_kernels(self) -> Floats:
        """By test and kind of misfit, the correlations among the cells."""
        same, is_below = self.same_item, self.position.clip(0, 1).astype(float)
        previous = np.roll(self.item, 1, axis=1)
        shared_above = self.above @ same @ self.above.T / np.sqrt(outer(self.position.clip(1)))
        log_position = np.log1p(self.position)
        kernels = np.broadcast_arrays(
            np.eye(len(self.position)),
            same * (self.position[:, None] == self.position),
            (previous[:, :, None] == previous[:, None]) * outer(is_below),
            same * shared_above,
            outer(log_position - log_position.mean()),
        )
        return np.stack(kernels, axis=1)


class LinearisedFit(NamedTuple):
    """Where one layer is linearised."""

    coefficients: Floats
    #: By cell, its item's level, and the size that relative changes of that level refer to. The two
    #: differ only where a level is negative, or near 0.
    level: Floats
    size: Floats
    #: The same for the query as a whole.
    usual: Floats
    usual_size: Floats
    #: The relative variance among the items' levels, and the part of it that this query shows.
    spread: Floats
    own_spread: Floats


#: From the coefficients to each cell's exposure, and to the slopes of its log.
Exposure = Callable[[Floats], tuple[Floats, Floats]]


def _fit(
    cells: ItemCells,
    totals: Floats,
    exposure_of: Exposure,
    noise: Floats | None,
    least_size: Floats | float,
    prior: Prior,
    steps: int,
) -> LinearisedFit:
    """Fit `totals` = level × exposure, by Fisher scoring of a penalised quasi-likelihood.

    `noise` is the relative variance for each unit of exposure; None stands for that of counts.
    """
    coefficients = np.tile(prior.mean, (len(totals), 1))
    spread, items = np.full((len(totals), 1), prior.spread), _total(cells.share)
    for step in range(steps + 1):
        exposure, slopes = exposure_of(coefficients)
        usual = _total(totals) / (_total(exposure) + 1e-9)
        usual_size = np.maximum(abs(usual), least_size)
        relative_noise = 1 / usual_size if noise is None else noise
        pull, of_item = relative_noise / spread, cells.by_item(exposure)
        level = (cells.by_item(totals) + pull * usual) / (of_item + pull)
        size = np.maximum(abs(level), np.maximum(least_size, usual_size / 100))
        # A step of EM for the spread: each level's squared distance, and the doubt about it.
        apart = (level - usual) ** 2 / (size * usual_size) * items / np.maximum(items - 1, 1)
        own_spread = _total(cells.share * (apart + spread * pull / (of_item + pull))) / items
        spread = (prior.spread_weight * prior.spread + items * own_spread) / (
            prior.spread_weight + items
        )
        if step == steps:
            break
        precision = level / (size * usual_size * relative_noise)
        weight = exposure * level * precision
        of_item = cells.by_item(weight) + 1 / spread
        slopes = slopes - cells.same_item @ (weight[..., None] * slopes) / of_item[..., None]
        across = slopes.swapaxes(1, 2)
        information = across @ (weight[..., None] * slopes)
        score = times(across, precision * (totals - level * exposure))
        score += times(information, coefficients - prior.mean)
        damping = np.eye(len(prior.mean)) + prior.covariance @ information
        goal = np.linalg.solve(damping, prior.covariance @ score[..., None])[..., 0] + prior.mean
        coefficients = coefficients + (goal - coefficients).clip(-0.5, 0.5)
    return LinearisedFit(coefficients, level, size, usual, usual_size, spread, own_spread)


class Layer(NamedTuple):
    """The cells' clicks or their values, for each impression, as a linear Gaussian model:

    residual = slopes × the coefficients' error + scale × (levels + misfit) + mixing × noise
    """

    residual: Floats
    slopes: Floats
    scale: Floats
    #: The relative covariance that comes from the items' levels.
    levels: Floats
    #: The covariance of the cells' sampling errors with the residuals, and among themselves; and
    #: the covariance that they give the residuals.
    cross_noise: Floats
    noise: Floats
    residual_noise: Floats
    fit: LinearisedFit


def _layer(
    cells: ItemCells,
    fit: LinearisedFit,
    prior: Prior,
    gap: Floats,
    exposure: Floats,
    slopes: Floats,
    noise: Floats,
    mixing: Floats | None = None,
) -> Layer:
    """`gap` is what was observed less the fit. The layer's residual is from the prior's mean."""
    slopes = slopes * (fit.level * exposure)[..., None]
    residual = gap + (fit.level - fit.usual) * exposure
    residual += times(slopes, fit.coefficients - prior.mean)
    relative = fit.usual_size / fit.size
    levels = FLAT * outer(relative) + cells.same_item * (fit.spread * relative)[..., None]
    cross = noise if mixing is None else mixing @ noise
    of_residuals = noise if mixing is None else cross @ mixing.swapaxes(1, 2)
    return Layer(residual, slopes, fit.size * exposure, levels, cross, noise, of_residuals, fit)


def for_depth(prior: Prior, coefficients: int) -> Prior:
    """The prior of the first coefficients, which are those that a ranking's positions need."""
    kept = slice(coefficients)
    return prior._replace(mean=prior.mean[kept], covariance=prior.covariance[kept, kept])


def _click_noise(sums: Sums, fitted: Floats) -> tuple[Floats, Floats]:
    """By ranking, the covariance of its click rates; and the design effect of returning users.

    It has two parameters for each test, since a free matrix would follow the chance in the counts.
    """
    shown = np.maximum(sums.impressions, NEARLY_NONE)[..., None]
    observed, scatter = sums.clicks / shown, sums.scatter(sums.of_clicks)
    own = np.trace(scatter, axis1=-2, axis2=-1).sum(axis=-1)
    binomial = (sums.clicks * (1 - observed)).sum(axis=(1, 2))
    design_effect = np.maximum((own + 1) / (binomial + 1), 1)[:, None, None]
    pairs = (sums.clicks * (_total(observed) - observed)).sum(axis=(1, 2))
    together = ((scatter.sum(axis=(1, 2, 3)) - own) / (pairs + 1))[:, None, None]
    rates = (sums.clicks + OWN_NOISE_CLICKS) / (shown + OWN_NOISE_CLICKS / fitted)
    variance = design_effect * rates * (1 - rates.clip(0, 0.999))
    apart = np.maximum(variance - together * rates**2, variance / 20)
    # This bound keeps the matrix positive definite, however high the click rates are.
    together = np.maximum(together, -0.98 / _total(rates**2 / apart))
    noise = (diagonal(apart) + together[..., None] * outer(rates)) / shown[..., None]
    return noise, design_effect[:, 0]


def click_layer(cells: ItemCells, sums: Sums, prior: Prior, steps: int) -> tuple[Layer, Floats]:
    """The layer, and the design effect. `steps` of Fisher scoring fit the coefficients."""
    prior = for_depth(prior, 2 + cells.basis.shape[1])
    shown = np.maximum(sums.impressions, NEARLY_NONE)[:, cells.ranking]
    clicks = sums.clicks.reshape(shown.shape)
    rates, shape = clicks / shown, sums.clicks.shape
    by_position = np.broadcast_to(cells.basis, (*shown.shape, cells.basis.shape[1]))

    def exposure_at(rates: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        rivals = np.stack([times(cells.above, rates), times(cells.not_above, rates)], axis=-1)
        room = (1 - times(rivals, coefficients[:, :2])).clip(NEARLY_NONE)
        slopes = np.concatenate([-rivals / room[..., None], by_position], axis=-1)
        return shown * np.exp(times(cells.basis, coefficients[:, 2:])) * room, slopes

    fit = _fit(cells, clicks, partial(exposure_at, rates), None, 0.5 / _total(shown), prior, steps)
    # The model's rates solve: mixing × rates = pull. So the mixing also applies to their errors.
    pull = (fit.level * np.exp(times(cells.basis, fit.coefficients[:, 2:]))).reshape(shape)
    above, below = fit.coefficients[:, :2].T[..., None, None, None]
    is_above = np.tri(cells.depth, k=-1)
    mixing = np.eye(cells.depth) + pull[..., None] * (above * is_above + below * (1 - is_above))
    fitted = np.linalg.solve(mixing, pull[..., None]).clip(0, 1).reshape(shown.shape)
    # The slopes are at the fitted rates. Those at the observed ones would share their errors.
    exposure, slopes = exposure_at(fitted, fit.coefficients)
    exposure /= shown
    noise, design_effect = _click_noise(sums, (fit.size * exposure).reshape(shape))
    mixing, noise = cells.block_diagonal(mixing), cells.block_diagonal(noise)
    gap = times(mixing, rates) - pull.reshape(shown.shape)
    return _layer(cells, fit, prior, gap, exposure, slopes, noise, mixing), design_effect


class ValueMoments(NamedTuple):
    """The layer of the values, and what else their fit gives."""

    layer: Layer
    #: By cell, the fitted mean value of a click.
    means: Floats
    #: By test: the dispersion that its own values show, and how many of them that rests on.
    own_dispersion: Floats
    effective_values: Floats


def _value_noise(
    cells: ItemCells, sums: Sums, fit: LinearisedFit, worth: Floats, dispersion: Floats
) -> Floats:
    """By ranking, the covariance of its values for each impression, given its clicks."""
    shape = sums.clicks.shape
    clicks = sums.clicks.reshape(worth.shape)
    scatter = sums.value_scatter((fit.level * worth).reshape(shape))
    own = np.diagonal(scatter, axis1=-2, axis2=-1).reshape(worth.shape).clip(0)
    weight = np.maximum(PRIOR_WEIGHT, WEIGHT_PER_DISPERSION * dispersion)
    variance = cells.by_item(own / worth**2) + weight * dispersion * fit.size**2
    variance /= cells.by_item(clicks) + weight
    errors = (np.sqrt(variance * clicks) * worth).reshape(shape)
    # One unit's values go together, as far as its clicks do and by one correlation for the test.
    joint = sums.products[..., sums.of_clicks, sums.of_clicks]
    lengths = np.sqrt(np.diagonal(joint, axis1=-2, axis2=-1)).clip(NEARLY_NONE)
    others = outer(errors / lengths) * joint * (1 - np.eye(cells.depth))
    seen = scatter.sum(axis=(1, 2, 3)) - own.sum(axis=1)
    caution = PRIOR_WEIGHT * (variance * worth**2).mean(axis=1)
    correlation = (seen / (others.sum(axis=(1, 2, 3)) + caution)).clip(0, 0.9)
    noise = diagonal(errors**2) + correlation[:, None, None, None] * others
    return noise / np.maximum(sums.impressions, NEARLY_NONE)[..., None, None] ** 2


def value_layer(cells: ItemCells, sums: Sums, site: Site, steps: int) -> ValueMoments:
    """`steps` of Fisher scoring fit the coefficients."""
    prior = for_depth(site.values, cells.basis.shape[1])
    shown = np.maximum(sums.impressions, NEARLY_NONE)[:, cells.ranking]
    clicks, totals = sums.clicks.reshape(shown.shape), sums.values.reshape(shown.shape)
    by_position = np.broadcast_to(cells.basis, (*shown.shape, cells.basis.shape[1]))

    # An analysis of variance by item gives the dispersion.
    of_item, all_clicks = cells.by_item(clicks), _total(clicks).clip(1)
    means = cells.by_item(totals) / of_item.clip(1)
    scatter = sums.value_scatter(means.reshape(sums.clicks.shape))
    within = np.trace(scatter, axis1=-2, axis2=-1).sum(axis=-1, keepdims=True).clip(0)
    square = (_total(totals * means) + within) / all_clicks
    least_size = np.where(square > 0, np.sqrt(square / MOST_DISPERSION), 1.0)
    freedom = _total(cells.share * (of_item - 1).clip(0))
    variance = within / freedom.clip(1)
    mean_square = np.maximum(square - variance, (_total(totals) / all_clicks) ** 2)
    own = variance / np.maximum(mean_square, least_size**2)
    effective = freedom / (1 + np.maximum(own, site.dispersion)) * (square > 0)
    dispersion = (effective * own + site.dispersion_weight * site.dispersion) / (
        effective + site.dispersion_weight
    )
    dispersion = dispersion.clip(1e-6)

    def exposure_of(coefficients: Floats) -> tuple[Floats, Floats]:
        return clicks * np.exp(times(cells.basis, coefficients)), by_position

    fit = _fit(cells, totals, exposure_of, dispersion, least_size, prior, steps)
    worth = np.exp(times(cells.basis, fit.coefficients))
    noise = cells.block_diagonal(_value_noise(cells, sums, fit, worth, dispersion))
    gap = (totals - clicks * fit.level * worth) / shown
    layer = _layer(cells, fit, prior, gap, clicks * worth / shown, by_position, noise)
    return ValueMoments(layer, fit.level * worth, own, effective)


def residual_covariance(layer: Layer, relative: Floats) -> Floats:
    """The covariance of the residuals at known coefficients, with a `relative` one of misfit."""
    # The last term serves cells without a click, whose values have neither scale nor noise.
    floor = diagonal(1e-8 * layer.scale**2 + (layer.scale == 0) * layer.fit.usual_size**2)
    return outer(layer.scale) * (layer.levels + relative) + (layer.residual_noise + floor)
