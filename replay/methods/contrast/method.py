"""Contrast: spend each impression on the differences between rankings that are still in doubt.

It lowers Σ_{i<j} W_ij Var(value_i - value_j), in which shared items cancel. While the model is
trusted it interleaves; as trust falls it becomes an adaptive A/B test. See docs/methods.md.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled, inline
from replay.methods.contrast.blend import Blend
from replay.methods.dirv import TIE

#: One in this many impressions goes to the input ranking that has been shown least.
AUDIT_EVERY = 16
#: Each input ranking is shown this often before anything else is.
WARM_UP = 5
#: The plan is renewed after 16 impressions, and later whenever they have grown by a 32nd or so.
PLAN_EVERY, PLANS_PER_DOUBLING = 16, 32
#: That is for so many positions. A ranking that is k times as deep has k times as much to learn,
#: and its plan is renewed k times as seldom.
PLAN_DEPTH = 10
#: The direct estimate's noise enters with the square of its weight w. Showing the input rankings
#: also tests the model, so this share of it counts with w itself.
CHECKING = 0.5


@inline
def pair_weight(difference: float, variance: float) -> float:
    """W_ij: how much a pair's chance of being ordered wrongly falls with its variance."""
    return 1 / variance / (1 + difference**2 / variance / 2) ** 2.5


class Objective(NamedTuple):
    """The numerators of the objective. Each is divided by a count that impressions raise."""

    #: By item, over its examinations and over its clicks.
    attraction: Floats
    mean: Floats
    #: By input ranking, over its impressions.
    direct: Floats


@compiled
class Contrast(NamedTuple):
    #: Each input ranking's row in `blend.inputs`, which holds identical rankings once.
    rows: Counts
    candidates: Items
    free: bool
    blend: Blend
    plan: Objective
    #: Impressions chosen for each input ranking, then in all. They count at once, so that late
    #: feedback does not send a burst of traffic to one ranking.
    chosen: Counts
    #: By item, the gain from one click; and the items in falling order of it.
    gain: Floats
    order: Items

    def choose(self, impression: Impression, rng: Generator) -> None:
        step, every = self.chosen[-1], PLAN_EVERY
        while 2 * every * PLANS_PER_DOUBLING <= step:
            every *= 2
        if step % (every * max(len(impression.items) // PLAN_DEPTH, 1)) == 0:
            self.blend.refresh()
            self.replan()
        self.follow_plan(impression)

    def follow_plan(self, impression: Impression) -> None:
        inputs, step = self.blend.inputs, self.chosen[-1]
        self.chosen[-1] += 1
        best, best_gain = int(np.argmin(self.chosen[:-1])), 0.0
        if step % AUDIT_EVERY and step >= WARM_UP * len(inputs):
            self.update_gains()
            for i in range(len(inputs)):
                shown = self.chosen[i]
                gain = self.gain_of(inputs[i]) + self.plan.direct[i] / (shown * (shown + 1.0))
                if gain > best_gain:
                    best, best_gain = i, gain
            if best_gain > 0 and self.show_other(impression) > best_gain * TIE:
                return
        self.chosen[best] += 1
        impression.show(inputs[best])

    def begin_schedule(self, impressions: int) -> None:
        """Take the `impressions` that were observed for its own choices."""
        for i in range(len(self.blend.inputs)):
            self.chosen[i] = max(self.blend.totals.sizes[i], 1)
        self.chosen[-1] = impressions
        self.blend.refresh()
        self.replan()

    def choose_unobserved(self, impression: Impression, rng: Generator) -> None:
        """Choose, and let the counts grow by what the model expects."""
        self.follow_plan(impression)
        model, quiet = self.blend.model, 1.0
        for position, item in enumerate(impression.items):
            model.examinations[item] += model.reach(position, quiet)
            model.clicks[item] += model.reach(position, quiet) * model.attraction[item]
            quiet *= 1 - model.hazard(position, item)

    def observe(self, impression: Impression) -> None:
        self.blend.observe(impression)

    def estimate(self, values: Floats, variances: Floats) -> None:
        blend = self.blend
        blend.refresh()
        for i in range(len(values)):
            values[i] = blend.value[self.rows[i]]
            for j in range(len(values)):
                one, other = self.rows[i], self.rows[j]
                seen = min(blend.totals.sizes[one], blend.totals.sizes[other]) > 1
                variances[i, j] = blend.variance[one, other] if seen or one == other else np.inf

    def replan(self) -> None:
        """From the blend as it was last refreshed."""
        blend, plan = self.blend, self.plan
        clicks, values = blend.clicks, blend.values
        plan.attraction[:] = 0.0
        plan.mean[:] = 0.0
        plan.direct[:] = 0.0
        for i in range(len(blend.inputs)):
            for j in range(i):
                if blend.variance[i, j] > 0:
                    weight = pair_weight(blend.value[i] - blend.value[j], blend.variance[i, j])
                    plan.direct[i] += weight
                    plan.direct[j] += weight
                    for d in range(len(plan.mean)):
                        plan.attraction[d] += (
                            weight * (clicks.slope[i, d] - clicks.slope[j, d]) ** 2
                        )
                        plan.mean[d] += weight * (values.slope[i, d] - values.slope[j, d]) ** 2
        of_clicks, of_values = clicks.distrust[0], values.distrust[0]
        on_clicks = of_clicks * (CHECKING + (1 - CHECKING) * of_clicks)
        on_values = of_values * (CHECKING + (1 - CHECKING) * of_values)
        for i in range(len(blend.inputs)):
            direct = on_clicks * clicks.direct_variance[i] + on_values * values.direct_variance[i]
            plan.direct[i] *= direct
        for d in range(len(plan.mean)):
            plan.attraction[d] *= (1 - of_clicks) * clicks.variance[d]
            plan.mean[d] *= (1 - of_values) * values.variance[d]

    def update_gains(self) -> None:
        """A click brings one value and, on average, 1 / attraction examinations."""
        model, weight = self.blend.model, self.blend.values.observations
        for d in range(len(self.gain)):
            clicks, examinations = model.clicks[d] + 1, model.examinations[d] + 2
            of_mean = self.plan.mean[d] / max(clicks, weight[d]) ** 2
            self.gain[d] = self.plan.attraction[d] / examinations / clicks + of_mean

    def gain_of(self, ranking: Items) -> float:
        """How far one impression of `ranking` lowers the model's part of the objective."""
        model, gain, quiet = self.blend.model, 0.0, 1.0
        for position in range(self.candidates.shape[1]):
            item = ranking[position]
            gain += model.reach(position, quiet) * model.attraction[item] * self.gain[item]
            quiet *= 1 - model.hazard(position, item)
        return gain

    def show_other(self, impression: Impression) -> float:
        """Write the ranking that teaches the model most, and return its gain."""
        if self.free:
            self.sort_items()
            impression.show(self.order)
            return self.gain_of(self.order)
        best_gain = 0.0
        for candidate in range(len(self.blend.inputs), len(self.candidates)):
            gain = self.gain_of(self.candidates[candidate])
            if gain > best_gain:
                best_gain = gain
                impression.show(self.candidates[candidate])
        return best_gain

    def sort_items(self) -> None:
        """Few items move between steps, so this sorts by insertion."""
        order = self.order
        for end in range(1, len(order)):
            item, place = order[end], end
            while place > 0 and self.priority(order[place - 1]) < self.priority(item):
                order[place] = order[place - 1]
                place -= 1
            order[place] = item

    def priority(self, item: int) -> float:
        """The best order is by gain for each click in a cascade, and for each look without one."""
        onward, attraction = min(self.blend.model.onward[0], 1.0), self.blend.model.attraction[item]
        return self.gain[item] * (1 - onward + onward * attraction)


def start(comparison: Comparison, options: Options) -> Contrast:
    rankings = [tuple(ranking) for ranking in comparison.inputs.tolist()]
    distinct = rankings if comparison.uniform else list(dict.fromkeys(rankings))
    items = len(comparison.items)
    return Contrast(
        rows=np.array([distinct.index(ranking) for ranking in rankings]),
        candidates=comparison.candidates,
        free=comparison.free,
        blend=Blend.start(np.array(distinct, np.uint32), comparison.predicted_variance),
        plan=Objective(np.zeros(items), np.zeros(items), np.zeros(len(distinct))),
        chosen=np.zeros(len(distinct) + 1, np.int64),
        gain=np.zeros(items),
        order=np.arange(items, dtype=np.uint32),
    )
