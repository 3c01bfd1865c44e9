"""The estimator behind `contrast`: the model's estimate, corrected as far as it is distrusted.

    value = modelled + w_c (click gap) + w_v (value gap)

The click gap swaps the model's click probabilities for the rates seen in the input ranking. The
value gap swaps the items' means for the values seen there. With both weights at 1 this is the A/B
mean.
"""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats, Items
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled, not_inlined
from replay.methods.contrast.bias import BiasEvidence, ModelAssumption, Scatter
from replay.methods.contrast.browsing import Browsing
from replay.methods.contrast.confounding import Confounding
from replay.methods.moments import PRIOR_WEIGHT, WEIGHT_PER_DISPERSION, Moments

#: An item's mean starts from this many values at the mean of all items.
MEAN_WEIGHT = 3.0


class Wary(NamedTuple):
    clicks: float
    values: float


#: The prior probability of no misfit: of the cascade, of the wider click model, and of values.
CASCADE_FITS, BROWSING_FITS, VALUES_FIT = 0.85, 0.7, 0.93
#: The same for the intervals. A false alarm costs more than a delay.
#: Users who click several times have more ways to let one item sway another.
WARY_IN_CASCADE, WARY_IN_BROWSING = Wary(0.5, 0.8), Wary(0.1, 0.3)
#: Clicks that follow another add misfit: this much where `onward` is a half, and none where it is
#: 0 or 1.
MISFIT_OF_FURTHER_CLICKS = 0.05
#: Where most values are 0 or small, one says little. So, for each unit of their dispersion, the
#: prior of an item's mean counts for so many values, and the evidence against the values'
#: assumption counts half until there are so many.
MEAN_PER_DISPERSION, EVIDENCE_PER_DISPERSION = 2.0, 150.0


@compiled
class Blend(NamedTuple):
    inputs: Items
    predicted_variance: Floats
    model: Browsing
    #: `refresh` works it out afresh.
    scratch: Confounding
    item_values: Moments
    #: Each input ranking's impression totals.
    totals: Moments
    #: How often two positions of an input ranking were clicked together.
    together: Floats
    #: The sum of the values at each position of an input ranking.
    earned: Floats
    #: The number of clicks that followed another in their impression, which the cascade rules out.
    further_clicks: Floats
    clicks: ModelAssumption
    values: ModelAssumption
    #: The results of `refresh`: each input ranking's value, and each difference's variance.
    value: Floats
    variance: Floats

    @staticmethod
    def start(inputs: Items, predicted_variance: Floats) -> "Blend":
        (count, depth), items = inputs.shape, len(predicted_variance)
        return Blend(
            inputs=inputs,
            predicted_variance=predicted_variance,
            model=Browsing.start(items, depth),
            scratch=Confounding.empty(count, items, depth),
            item_values=Moments.empty(items),
            totals=Moments.empty(count),
            together=np.zeros((count, depth, depth)),
            earned=np.zeros((count, depth)),
            further_clicks=np.zeros(1),
            clicks=ModelAssumption.start(count, items, depth),
            values=ModelAssumption.start(count, items, depth),
            value=np.zeros(count),
            variance=np.zeros((count, count)),
        )

    def observe(self, impression: Impression) -> None:
        self.model.observe(impression)
        examined, clicks = impression.examined(), 0
        for position in range(examined):
            item = impression.items[position]
            self.clicks.trend.record(item, position, 1.0 if impression.clicked[position] else 0.0)
            if impression.clicked[position]:
                clicks += 1
                self.item_values.add(item, impression.values[position])
                self.values.trend.record(item, position, impression.values[position])
        self.further_clicks[0] += max(clicks - 1, 0)
        for i in range(len(self.inputs)):
            if impression.shows(self.inputs[i]):
                self.totals.add(i, impression.total())
                for one in range(examined):
                    if impression.clicked[one]:
                        self.earned[i, one] += impression.values[one]
                        for other in range(examined):
                            self.together[i, one, other] += impression.clicked[other]

    def is_browsing(self) -> bool:
        """Whether the click model has left the cascade."""
        return self.further_clicks[0] > 0

    def wary_priors(self) -> Wary:
        return WARY_IN_BROWSING if self.is_browsing() else WARY_IN_CASCADE

    @not_inlined
    def refresh(self) -> None:
        """Bring `value` and `variance` up to date with all that was observed."""
        if self.is_browsing():
            self.scratch.fit_factors(self.model, self.further_clicks[0])
        self.update_parameters()
        scale = 0.0
        for i in range(len(self.inputs)):
            self.fit_model(i)
            scale += self.fit_direct(i) / len(self.inputs)
        if scale == 0:  # Every value so far is 0.
            return
        self.weigh_clicks(scale)
        self.weigh_values(scale)
        for i in range(len(self.inputs)):
            self.value[i] += self.clicks.distrust[0] * self.clicks.gap[i]
            self.value[i] += self.values.distrust[0] * self.values.gap[i]
        self.update_variances()

    def weigh_clicks(self, scale: float) -> None:
        """Set the distrust of the click model. `scale` is the size of a typical ranking's value."""
        onward, fits = self.model.onward[0], BROWSING_FITS if self.is_browsing() else CASCADE_FITS
        evidence = BiasEvidence(
            known_misfit=MISFIT_OF_FURTHER_CLICKS * (4 * onward * (1 - onward)),
            heeds_trend=not self.is_browsing(),
            scatter=self.scatter_of_clicks(),
            power=1.0,
        )
        self.clicks.weigh(self.totals.sizes, scale, (fits, self.wary_priors().clicks), evidence)
        for i in range(len(self.inputs)):
            self.correct_click_probabilities(i)

    def weigh_values(self, scale: float) -> None:
        """Where the ranking sways clicks in ways that the model misses, it probably sways
        values."""
        wary, seen = self.wary_priors().values, self.item_values
        wary *= 1 - (self.clicks.wary if self.is_browsing() else self.clicks.distrust)[0]
        evidence = BiasEvidence(
            known_misfit=0.0,
            heeds_trend=True,
            scatter=self.scatter_of_values(),
            power=seen.sizes[-1] / (seen.sizes[-1] + EVIDENCE_PER_DISPERSION * seen.dispersion()),
        )
        self.values.weigh(self.totals.sizes, scale, (VALUES_FIT, wary), evidence)

    def scatter_of_clicks(self) -> Scatter:
        """The clicks at each place, against the model's chance of a click there."""
        scatter, model = Scatter(0.0, 0.0, 0.0), self.model
        for i in range(len(self.inputs)):
            for position in range(self.inputs.shape[1]):
                item = self.inputs[i, position]
                chance = self.values.slope[i, item]
                seen, expected = self.together[i, position, position], self.totals.sizes[i] * chance
                freedom = max(1 - expected / (model.clicks[item] + 1), 0.0)
                if self.is_browsing():  # The position's look was fitted too.
                    freedom *= 1 - expected / (model.position_clicks[position] + 1)
                scatter = scatter.with_place(seen, expected, expected * (1 - chance), freedom)
        return scatter

    def scatter_of_values(self) -> Scatter:
        """The values at each place, against its item's mean."""
        scatter, of_items = Scatter(0.0, 0.0, 0.0), self.item_values
        for i in range(len(self.inputs)):
            for position in range(self.inputs.shape[1]):
                item, clicks = self.inputs[i, position], self.together[i, position, position]
                expected, noise = clicks * of_items.means[item], clicks * self.values.variance[item]
                freedom = 1 - clicks / max(of_items.sizes[item], 1.0)
                scatter = scatter.with_place(self.earned[i, position], expected, noise, freedom)
        return scatter

    def update_variances(self) -> None:
        shown, confounding = self.totals.sizes, self.scratch
        for i in range(len(self.inputs)):
            if self.is_browsing():
                confounding.whiten(i, self.model, self.clicks.slope[i])
            for j in range(i):
                variance = self.clicks.pair_variance(i, j, shown)
                variance += self.values.pair_variance(i, j, shown)
                if self.is_browsing():
                    variance += (1 - self.clicks.wary[0]) * confounding.variance_of_pair(i, j)
                self.variance[i, j] = self.variance[j, i] = variance

    def update_parameters(self) -> None:
        seen, model = self.item_values, self.model
        overall = seen.overall_variance()
        dispersion = seen.dispersion()
        of_mean = max(MEAN_WEIGHT, MEAN_PER_DISPERSION * dispersion)
        of_variance = max(PRIOR_WEIGHT, WEIGHT_PER_DISPERSION * dispersion)
        for item in range(len(self.predicted_variance)):
            attraction = model.attraction[item]
            rate = attraction if model.onward[0] == 0 else min(attraction / 2, 0.5)
            self.clicks.parameter[item] = attraction
            self.clicks.variance[item] = attraction * (1 - rate)
            self.clicks.observations[item] = model.examinations[item] + 2
            predicted = self.predicted_variance[item]
            prior = (overall + predicted) / 2 if predicted > 0 else overall
            self.values.parameter[item] = seen.shrunk_mean(item, of_mean)
            self.values.variance[item] = seen.shrunk_variance(item, prior, of_variance)
            self.values.observations[item] = seen.sizes[item] + of_mean

    def fit_model(self, i: int) -> None:
        """The modelled value of input ranking i, and its derivatives for the delta method."""
        ranking, model, mean = self.inputs[i], self.model, self.values.parameter
        # The value of the positions below: before any click, and after one.
        below = later = 0.0
        for position in range(len(ranking) - 1, -1, -1):
            item = ranking[position]
            self.clicks.slope[i, item] = mean[item] + later - below
            below += model.hazard(position, item) * self.clicks.slope[i, item]
            later += model.onward[0] * model.hazard(position, item) * mean[item]
        self.value[i], quiet, by_factor = below, 1.0, self.scratch.slope[i]
        by_factor[-1] = 0.0
        for position in range(len(ranking)):
            item = ranking[position]
            by_hazard = (
                quiet * self.clicks.slope[i, item] + (1 - quiet) * model.onward[0] * mean[item]
            )
            self.clicks.slope[i, item] = model.look[position] * by_hazard
            by_factor[position] = model.hazard(position, item) * by_hazard
            by_factor[-1] += (
                (1 - quiet) * model.onward[0] * model.hazard(position, item) * mean[item]
            )
            self.values.slope[i, item] = model.reach(position, quiet) * model.attraction[item]
            quiet *= 1 - model.hazard(position, item)

    def fit_direct(self, i: int) -> float:
        """Both gaps of input ranking i, and their noise. Returns the size of its value."""
        ranking, mean, shown = self.inputs[i], self.values.parameter, self.totals.sizes[i]
        by_rates = size = square = of_values = 0.0
        for position in range(len(ranking)):
            item = ranking[position]
            clicks, modelled = self.together[i, position, position], self.values.slope[i, item]
            rate = (clicks + PRIOR_WEIGHT * modelled) / (shown + PRIOR_WEIGHT)
            by_rates += clicks * mean[item]
            size += rate * math.sqrt(mean[item] ** 2 + self.values.parameter_variance(item))
            of_values += rate * self.values.variance[item]
            square += PRIOR_WEIGHT * modelled * mean[item] ** 2
            if clicks > 0:
                for other in range(len(ranking)):
                    square += self.together[i, position, other] * mean[item] * mean[ranking[other]]
        centre = (by_rates + PRIOR_WEIGHT * self.value[i]) / (shown + PRIOR_WEIGHT)
        of_clicks = max(square / (shown + PRIOR_WEIGHT) - centre**2, 0.0)
        if shown > 0:
            self.clicks.gap[i] = by_rates / shown - self.value[i]
            self.values.gap[i] = self.totals.means[i] - by_rates / shown
        # Values within an impression can be correlated: scale both parts to the totals' variance.
        both = of_clicks + of_values
        factor = self.totals.shrunk_variance(i, both, 5 * PRIOR_WEIGHT) / both if both > 0 else 0.0
        self.clicks.direct_variance[i] = factor * of_clicks
        self.values.direct_variance[i] = factor * of_values
        return size

    def correct_click_probabilities(self, i: int) -> None:
        """An item's mean matters in proportion to its clicks, as they are now estimated."""
        shown, weight = self.totals.sizes[i], self.clicks.distrust[0]
        if shown > 0:
            for position in range(self.inputs.shape[1]):
                item = self.inputs[i, position]
                seen = self.together[i, position, position] / shown
                self.values.slope[i, item] += weight * (seen - self.values.slope[i, item])
