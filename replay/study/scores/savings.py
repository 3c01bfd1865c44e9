"""A replay's own figures: each method's miss, noise and bias, and the traffic that it saves."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from replay.arrays import Floats
from replay.levels import LEVEL
from replay.results.study import BASELINE, MethodFigures, known
from replay.stats.miss import Interval, Misses
from replay.stats.spread import Estimate
from replay.study.engine.batch import Plan


def _root(square: Estimate) -> tuple[Floats, Floats]:
    """The root and its standard error. Near 0 that is how far one error raises the root."""
    mean = np.maximum(square.mean, 0)
    return np.sqrt(mean), np.sqrt(mean + square.error) - np.sqrt(mean)


class Savings:
    """Of the methods that estimate values. Credit has no miss."""

    def __init__(self, plan: Plan, misses: Misses) -> None:
        self.misses, self.steps = misses, range(len(misses.figures))
        recipes = enumerate(plan.methods)
        self.number = {recipe.name: n for n, recipe in recipes if recipe.measures_value}
        self.rivals = [method for method in self.number if method != BASELINE]
        #: Bonferroni's correction for the methods that are set against A/B.
        self.strict = LEVEL / max(len(self.rivals), 1)

    def saving(self, method: str, level: float, of_noise: bool = False) -> Interval:
        """1 − miss² / A/B's, or that `of_noise` alone. None saves more than all of the traffic."""
        weights = self.misses.noise if of_noise else self.misses.noise + self.misses.bias
        own, plain = weights[self.number[method]], weights[self.number[BASELINE]]
        ratio = self.misses.ratio(own, plain, level)
        return Interval(*np.minimum([1 - ratio.estimate, 1 - ratio.high, 1 - ratio.low], 1.0))

    def bias(self, method: str, level: float) -> Interval:
        square = self.misses.ratio(self.misses.bias[self.number[method]], None, level)
        return Interval(*np.sqrt(np.maximum(square, 0)))

    def more_log(self, method: str) -> float:
        """How many times the log it would take to show a saving, if the method has no bias.

        The bias² that a log cannot rule out falls as 1 / its size. It must fall well below the
        noise² that the method saves.
        """
        saving = self.saving(method, self.strict, of_noise=True)
        plain = self.misses.estimate(self.misses.noise[[self.number[BASELINE]]]).mean[0]
        saved = plain * max(saving.low, saving.estimate / 2)
        return max(1.5 * self.bias(method, self.strict).high ** 2 / saved, 2.0)

    def fill_in(self, methods: Mapping[str, MethodFigures]) -> None:
        misses = self.misses
        for method, number in self.number.items():
            found = methods[method]
            parts = np.array([misses.noise[number], misses.noise[number] + misses.bias[number]])
            roots = np.array([_root(misses.estimate(parts, step)) for step in self.steps])
            found.noise, found.miss = ([*map(known, curve)] for curve in roots[:, 0].T)
            found.noise_se, found.miss_se = ([*map(known, curve)] for curve in roots[:, 1].T)
            found.bias, found.bias_low, found.bias_high = map(known, self.bias(method, LEVEL))
            if not math.isnan(misses.claimed[-1, number]):
                held = np.array([misses.coverage(number, LEVEL, step) for step in self.steps])
                found.coverage, found.coverage_se = ([*map(known, curve)] for curve in held.T)
            if method != BASELINE and BASELINE in self.number:
                saving = self.saving(method, LEVEL)
                found.saving, found.saving_low, found.saving_high = map(known, saving)
                found.noise_saving = known(self.saving(method, LEVEL, of_noise=True).estimate)
                found.saves = bool(self.saving(method, self.strict).low > 0)

    def differences(self) -> tuple[list[tuple[str, str]], Estimate]:
        """Each pair of methods, the one with the lower miss first, and the gap in their misses."""
        weights = self.misses.noise + self.misses.bias
        squares, number = self.misses.estimate(weights).mean, self.number
        pairs = [*combinations(sorted(number, key=lambda method: squares[number[method]]), 2)]
        one, other = np.array([[number[m] for m in pair] for pair in pairs], int).reshape(-1, 2).T
        gaps, roots = self.misses.estimate(weights[one] - weights[other]), np.sqrt(abs(squares))
        both = np.maximum(roots[one] + roots[other], 1e-100)  # a² − b² is (a − b)(a + b).
        return pairs, Estimate(gaps.mean / both, gaps.error / both, gaps.freedom)
