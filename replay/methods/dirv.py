"""DIRV (Iizuka, Seki and Kato, ICTIR 2021, doi:10.1145/3471158.3472235).

The value of input ranking r_i is decomposed over its items d:

    E[x | r_i] = Σ_d P(c_d = 1 | r_i) E[x | d]

and the estimate has variance Σ_d φ_{d,r_i}(n^i_d, n^c_d). DIRV shows the ranking o that minimises
f(o) + γ g(o). Showing o changes only the terms of its own items, so the code maximises the drop in
that sum, which is the same choice.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.methods.base import Options
from replay.methods.click_models import CLICK_MODELS, ClickModel
from replay.methods.click_pairs import ClickPairs
from replay.methods.comparison import Comparison, Impression, Prefixes
from replay.methods.compiled import compiled, inline
from replay.methods.moments import Moments

#: Drops that differ by less than this factor are tied, and the first wins, whatever the rounding.
TIE = 1 + 1e-9


@inline
def phi(p: float, mean: float, variance: float, impressions: float, clicks: float) -> float:
    """φ: the variance of one item's estimated click probability times its estimated mean."""
    of_rate, of_mean = p * (1 - p) / (impressions + 1), variance / (clicks + 1)
    return of_rate * of_mean + p**2 * of_mean + mean**2 * of_rate


@inline
def phi_drop_terms(
    p_variance: float,
    p_square: float,
    mean: float,
    variance: float,
    impressions: float,
    clicks: float,
) -> tuple[float, float]:
    """The two constants of `phi_drop`, given p(1 - p) and p².

    φ is linear in both, so their sums over the input rankings give the constants of Σ_i φ.
    """
    before, after = 1 / (impressions + 1), 1 / (impressions + 2)
    of_mean = variance / (clicks + 1)
    by_impression = p_variance * (of_mean + mean**2) * before * after
    by_click = (p_variance * after + p_square) * of_mean
    return by_impression, by_click


@inline
def phi_drop(by_impression: float, by_click: float, clicks: float, expected: float) -> float:
    """φ(n^i, n^c) - φ(n^i + 1, n^c + expected)."""
    return by_impression + by_click * expected / (clicks + 1 + expected)


@inline
def theta(impressions: float) -> float:
    """θ_i: the click model's weight, once input ranking i has been shown this often."""
    return 1 / math.sqrt(impressions + 1)


class Scratch(NamedTuple):
    """What one choice works out afresh."""

    #: P(c_d = 1 | r_i), by input ranking and position.
    p: Floats
    #: The rest are by item.
    p_variance: Floats
    p_square: Floats
    mean: Floats
    variance: Floats
    by_impression: Floats
    by_click: Floats
    drop: Floats
    #: -inf for the items that the greedy ranking has taken, else 0.
    taken: Floats
    #: For intervals, by input ranking and item: the derivatives of its value by the item's mean,
    #: and by the log of its attraction.
    by_mean: Floats
    by_attraction: Floats
    #: By prefix of a candidate: its drop in f, and the chance that the next position is examined.
    prefixes: Prefixes
    f_drop: Floats
    examination: Floats

    @staticmethod
    def empty(comparison: Comparison) -> "Scratch":
        items, shape, prefixes = len(comparison.items), comparison.inputs.shape, comparison.prefixes
        by_item = *np.zeros((8, items)), *np.zeros((2, shape[0], items))
        by_prefix = np.zeros(len(prefixes.item)), np.ones(len(prefixes.item))
        return Scratch._make((np.zeros(shape), *by_item, prefixes, *by_prefix))


@compiled
class Dirv(NamedTuple):
    inputs: Items
    candidates: Items
    free: bool
    corrects_errors: bool
    gamma: float
    predicted_variance: Floats
    model: ClickModel
    values: Moments
    #: n^i_d. The clicks n^c_d are `values.sizes`.
    item_impressions: Floats
    #: n^i_{r_i} and n^c_{d,r_i}.
    input_impressions: Floats
    input_clicks: Floats
    #: Only the intervals use it.
    pairs: ClickPairs
    scratch: Scratch

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.update_click_probabilities()
        self.update_item_terms()
        best = self.interleave(impression.items) if self.free else 0.0
        if self.corrects_errors or not self.free:
            self.update_prefix_drops()
            drops = self.scratch.f_drop[-len(self.candidates) :]
            for i in range(len(self.inputs) * self.corrects_errors):
                drops[i] += self.gamma * self.g_drop(i)
            candidate = first_largest(drops)
            if drops[candidate] > best * TIE:
                best = drops[candidate]
                impression.show(self.candidates[candidate])
        if best == 0:  # Every value so far is 0, so φ cannot guide the choice.
            impression.show(self.inputs[np.argmin(self.input_impressions)])

    def begin_schedule(self, impressions: int) -> None:
        """DIRV's counts already hold all that it observed, so there is nothing to prepare."""

    def choose_unobserved(self, impression: Impression, rng: Generator) -> None:
        """Choose, and let the counts grow by what the click model expects."""
        self.choose(impression, rng)
        examination = 1.0
        for position, item in enumerate(impression.items):
            self.item_impressions[item] += 1
            self.values.expect(item, examination * self.model.attraction[item])
            examination = self.model.next_examination(examination, position, item)
        for i in range(len(self.inputs)):
            if impression.shows(self.inputs[i]):
                self.input_impressions[i] += 1
                for position in range(len(impression.items)):
                    self.input_clicks[i, position] += self.scratch.p[i, position]

    def observe(self, impression: Impression) -> None:
        self.model.observe(impression)
        for position in range(len(impression.items)):
            item = impression.items[position]
            self.item_impressions[item] += 1
            if impression.clicked[position]:
                self.values.add(item, impression.values[position])
        for i in range(len(self.inputs)):
            if impression.shows(self.inputs[i]):
                self.input_impressions[i] += 1
                self.pairs.count_pairs(i, impression)
                for position in range(len(impression.items)):
                    self.input_clicks[i, position] += impression.clicked[position]

    def estimate(self, values: Floats, variances: Floats) -> None:
        """E[x | r_i] = Σ_d P(c_d = 1 | r_i) E[x | d]."""
        self.update_click_probabilities()
        for i in range(len(self.inputs)):
            values[i] = 0.0
            for position, item in enumerate(self.inputs[i]):
                values[i] += self.scratch.p[i, position] * self.values.mean(item)
        self.estimate_variances(variances)

    def estimate_variances(self, variances: Floats) -> None:
        """Write the variances of the differences, by the delta method. The paper gives none.

        They assume, as DIRV does, that a value depends on its item alone. The noise of a
        shared item's mean then cancels, as in `decomposed`.
        """
        s = self.scratch
        self.update_item_terms()
        for i in range(len(self.inputs)):
            variances[i, i] = self.linearise(i)
            for j in range(i):
                variance = variances[i, i] + variances[j, j]
                variance += self.values.noise_of_means(s.by_mean[i], s.by_mean[j])
                for d in range(len(s.mean)):
                    change = s.by_attraction[i, d] - s.by_attraction[j, d]
                    variance += change**2 / (self.values.sizes[d] + 1)
                variances[i, j] = variances[j, i] = variance

    def linearise(self, i: int) -> float:
        """Fill in r_i's derivatives, and return the part of its variance that no other shares.

        That is the noise of its own click rates, and the pull of a click model that may be wrong.
        """
        s, ranking, shown = self.scratch, self.inputs[i], self.input_impressions[i]
        weight = theta(shown) if self.corrects_errors else 1.0
        observed, examination = 0.0, 1.0
        for position, item in enumerate(ranking):
            s.by_mean[i, item] = s.p[i, position]
            s.by_attraction[i, item] = examination * self.model.attraction[item] * s.mean[item]
            observed += self.input_clicks[i, position] / max(shown, 1.0) * s.mean[item]
            examination = self.model.next_examination(examination, position, item)
        modelled = 0.0
        for position in range(len(ranking) - 1, -1, -1):
            item = ranking[position]
            own = s.by_attraction[i, item]
            lost = modelled * self.model.attraction[item] * self.model.loss_below(item)
            # The model learns from r_i's own clicks too, so its noise counts for more than θ².
            s.by_attraction[i, item] = (own - lost) * math.sqrt(weight * (2 - weight))
            modelled += own
        if not self.corrects_errors:
            return 0.0
        noise = self.pairs.total_variance(i, ranking, s.mean) / max(shown, 1.0)
        return noise + (weight * (modelled - observed)) ** 2

    def update_click_probabilities(self) -> None:
        """P(c_d = 1 | r_i) = θ_i × the click model's + (1 - θ_i) × the click rate seen in r_i."""
        for i in range(len(self.inputs)):
            shown = self.input_impressions[i]
            weight = theta(shown) if self.corrects_errors else 1.0
            per_click = (1 - weight) / max(shown, 1.0)
            examination = 1.0
            for position in range(self.inputs.shape[1]):
                item = self.inputs[i, position]
                modelled = examination * self.model.attraction[item]
                observed = per_click * self.input_clicks[i, position]
                self.scratch.p[i, position] = weight * modelled + observed
                examination = self.model.next_examination(examination, position, item)

    def update_item_terms(self) -> None:
        """Work out, once for each item, the parts of Σ_i φ that do not depend on o."""
        s = self.scratch
        s.p_variance[:] = 0.0
        s.p_square[:] = 0.0
        for i in range(len(self.inputs)):
            for position in range(self.inputs.shape[1]):
                item, p = self.inputs[i, position], s.p[i, position]
                s.p_variance[item] += p * (1 - p)
                s.p_square[item] += p * p
        for d in range(len(s.mean)):
            s.mean[d] = self.values.mean(d)
            s.variance[d] = max(self.values.variance(d), self.predicted_variance[d])
        for d in range(len(s.mean)):
            shown, clicks = self.item_impressions[d], self.values.sizes[d]
            s.by_impression[d], s.by_click[d] = phi_drop_terms(
                s.p_variance[d], s.p_square[d], s.mean[d], s.variance[d], shown, clicks
            )

    def item_drop(self, item: int, examination: float) -> float:
        """How far Σ_i φ_{d,r_i} drops if item d is shown and examined with this probability."""
        s, expected = self.scratch, examination * self.model.attraction[item]
        return phi_drop(s.by_impression[item], s.by_click[item], self.values.sizes[item], expected)

    def update_prefix_drops(self) -> None:
        """Work out the drop in f, the summed variance of all input rankings, for each candidate.

        Candidates that begin alike share the work on their prefix.
        """
        s = self.scratch
        for node in range(1, len(s.f_drop)):
            parent, item = s.prefixes.parent[node], s.prefixes.item[node]
            examination, position = s.examination[parent], s.prefixes.position[node]
            s.f_drop[node] = s.f_drop[parent] + self.item_drop(item, examination)
            s.examination[node] = self.model.next_examination(examination, position, item)

    def g_drop(self, i: int) -> float:
        """The drop in g, the θ-weighted variance at each r_i's own counts, if r_i is shown."""
        s, shown, drop = self.scratch, self.input_impressions[i], 0.0
        for position in range(self.inputs.shape[1]):
            item, p = self.inputs[i, position], s.p[i, position]
            clicks = self.input_clicks[i, position]
            by_impression, by_click = phi_drop_terms(
                p * (1 - p), p * p, s.mean[item], s.variance[item], shown, clicks
            )
            drop += phi_drop(by_impression, by_click, clicks, p)
        return theta(shown) * drop

    def interleave(self, ranking: Items) -> float:
        """Build o* greedily, each time appending the item that drops f most. Returns the drop."""
        s, total, examination = self.scratch, 0.0, 1.0
        s.taken[:] = 0.0
        for position in range(len(ranking)):
            for d in range(len(s.drop)):
                s.drop[d] = self.item_drop(d, examination) + s.taken[d]
            item = first_largest(s.drop)
            ranking[position] = item
            s.taken[item] = -np.inf
            total += s.drop[item]
            examination = self.model.next_examination(examination, position, item)
        return total


@inline
def first_largest(drops: Floats) -> int:
    largest = 0.0
    for index in range(len(drops)):
        largest = max(largest, drops[index])
    index = 0
    while index < len(drops) - 1 and drops[index] * TIE < largest:
        index += 1
    return index


def start(
    comparison: Comparison,
    options: Options,
    predicts_variance: bool = True,
    corrects_errors: bool = True,
) -> Dirv:
    items, shape = len(comparison.items), comparison.inputs.shape
    return Dirv(
        inputs=comparison.inputs,
        candidates=comparison.candidates,
        free=comparison.free,
        corrects_errors=corrects_errors,
        gamma=float(options.gamma),
        predicted_variance=comparison.predicted_variance * predicts_variance,
        model=CLICK_MODELS[options.click_model](items, comparison.depth),
        values=Moments.empty(items),
        item_impressions=np.zeros(items),
        input_impressions=np.zeros(shape[0]),
        input_clicks=np.zeros(shape),
        pairs=ClickPairs.empty(*shape),
        scratch=Scratch.empty(comparison),
    )
