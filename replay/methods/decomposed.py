"""Decomposed: A/B traffic, with each item's mean value shared between the input rankings.

    value_i = Σ_d rate_id × mean_d

rate_id is item d's click rate in ranking i, and mean_d its mean value over all rankings. So the
noise of a shared item's values cancels in a difference, whose variance is

    Σ_d (rate_id − rate_jd)² σ²_d / clicks_d  +  that of the two rankings' predicted totals

That is right if a click's value depends on its item alone. It needs no model of clicks.

`Decomposed` works one impression at a time, as `thompson` and `Experiment` need. `from_sums` gives
the same for many tests at once, and counts by user where users return.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.methods.base import Options
from replay.methods.click_pairs import ClickPairs
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.moments import MOST_DISPERSION, PRIOR_WEIGHT, WEIGHT_PER_DISPERSION, Moments
from replay.methods.sums import Estimates, Sums, diagonal, show_one


@compiled
class Decomposed(NamedTuple):
    inputs: Items
    item_values: Moments
    pairs: ClickPairs
    #: Room for each item's mean, and for its click rate in each input ranking.
    means: Floats
    rates: Floats

    def choose(self, impression: Impression, rng: Generator) -> None:
        show_one(self.inputs, impression, rng)

    def observe(self, impression: Impression) -> None:
        if impression.teams[0] < len(self.inputs):  # A log may hold other rankings too.
            self.pairs.count_pairs(impression.teams[0], impression)
        for position in range(len(impression.items)):
            if impression.clicked[position]:
                self.item_values.add(impression.items[position], impression.values[position])

    def estimate(self, values: Floats, variances: Floats) -> None:
        for item in range(len(self.means)):
            self.means[item] = self.item_values.mean(item)
        for i in range(len(values)):
            values[i] = 0.0
            for position, item in enumerate(self.inputs[i]):
                self.rates[i, item] = self.pairs.click_rate(i, position)
                values[i] += self.rates[i, item] * self.means[item]
            variances[i, i] = self.noise_of_clicks(i)
            for j in range(i):
                of_values = self.item_values.noise_of_means(self.rates[i], self.rates[j])
                variances[i, j] = variances[j, i] = of_values + variances[i, i] + variances[j, j]

    def noise_of_clicks(self, i: int) -> float:
        shown = max(self.pairs.impressions[i], 1.0)
        return self.pairs.total_variance(i, self.inputs[i], self.means) / shown


def start(comparison: Comparison, options: Options) -> Decomposed:
    (count, depth), items = comparison.inputs.shape, len(comparison.items)
    return Decomposed(
        inputs=comparison.inputs,
        item_values=Moments.empty(items),
        pairs=ClickPairs.empty(count, depth),
        means=np.zeros(items),
        rates=np.zeros((count, items)),
    )


def from_sums(comparison: Comparison, sums: Sums) -> Estimates:
    inputs = comparison.inputs
    is_item = np.eye(len(comparison.items))[inputs]

    def by_item(cells: Floats) -> Floats:
        return np.einsum("...rk,rkd->...d", cells, is_item)

    def squares_about(means: Floats) -> Floats:
        return np.diagonal(sums.value_scatter(means), axis1=-2, axis2=-1).clip(0)

    clicks, shown = by_item(sums.clicks), np.maximum(sums.impressions, 1)
    all_clicks = np.maximum(clicks.sum(axis=-1, keepdims=True), 1)
    overall = by_item(sums.values).sum(axis=-1, keepdims=True) / all_clicks
    means = np.where(clicks > 0, by_item(sums.values) / np.maximum(clicks, 1), overall)[..., inputs]

    spread = by_item(squares_about(overall[..., None])).sum(axis=-1, keepdims=True)
    spread /= np.maximum(all_clicks - 1, 1)
    dispersion = np.divide(spread, overall**2, out=np.zeros_like(spread), where=overall**2 > 0)
    weight = np.maximum(PRIOR_WEIGHT, WEIGHT_PER_DISPERSION * dispersion.clip(0, MOST_DISPERSION))
    variances = (by_item(squares_about(means)) + weight * spread) / (clicks.clip(1) - 1 + weight)

    rates = np.einsum("...rk,rkd->...rd", sums.clicks / shown[..., None], is_item)
    of_values = (rates * (variances / clicks.clip(1))[..., None, :]) @ rates.swapaxes(-1, -2)
    # One more click on the dearest item is counted, so that a few quiet impressions prove nothing.
    of_clicks = np.einsum("...j,...jk,...k->...", means, sums.scatter(sums.of_clicks), means)
    units = np.maximum(sums.units, 2)
    of_clicks = (of_clicks + (means**2).max(axis=-1)).clip(0) * units / (units - 1) / shown**2
    values = (sums.clicks * means).sum(axis=-1) / shown
    return Estimates.of(values, of_values + diagonal(of_clicks), sums.units < 2)
