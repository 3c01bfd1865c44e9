"""Fitting the examination probabilities, whose uncertainty carries over to the attractions.

An item that mostly stands at one position leaves open whether the item or the position brings its
clicks. So an error in a look comes with opposite errors in the attractions, and their variances do
not just add up. The *factors* here are the log of each look, and that of `onward`. With A their
information, c that of each log attraction, and X the information that they share, a difference
with derivatives g and h has, beyond what it would have with known factors, the variance

    (g − X h / c)ᵀ (A − X Xᵀ / c)⁻¹ (g − X h / c)
"""

import math
from typing import NamedTuple

import numpy as np

from replay.arrays import Floats
from replay.methods.compiled import compiled, not_inlined
from replay.methods.contrast.browsing import LOOK_WEIGHT, Browsing

MOST_STEPS, SETTLED = 30, 1e-3
#: After so many steps the information hardly changes, and its factor serves for the later ones.
FACTORISED_STEPS = 4


@compiled
class Confounding(NamedTuple):
    #: X, by factor and item.
    shared: Floats
    #: The Cholesky factor of A − X Xᵀ / c, in its lower triangle.
    root: Floats
    #: By input ranking and factor: g, and after `whiten` the terms whose squares add up.
    slope: Floats
    #: By factor, the clicks that the model expects, which are A's diagonal. By position, those of
    #: them that follow another click, which are A's last row.
    expected: Floats
    expected_later: Floats
    #: By factor: the gradient of the likelihood, and then Newton's step.
    step: Floats
    #: By factor: the vector of one rank-one update.
    column: Floats

    @staticmethod
    def empty(inputs: int, items: int, depth: int) -> "Confounding":
        factors = depth + 1
        shared, root = np.zeros((factors, items)), np.zeros((factors, factors))
        return Confounding(shared, root, np.zeros((inputs, factors)), *np.zeros((4, factors)))

    def fit_factors(self, model: Browsing, further_clicks: float) -> None:
        """By Newton's method, from a start that depends on the counts alone.

        Alternating between looks and attractions would stall just where the two are confounded.
        """
        look, step, depth = model.look, self.step, len(model.look)
        for position in range(depth):
            look[position] = (model.position_clicks[position] + 1) / (model.position_clicks[0] + 1)
        model.onward[0] = 0.5
        for number in range(MOST_STEPS + 1):
            model.fit_attraction()
            self.gather(model)
            for position in range(depth):
                fall = look[position] / look[position - 1] if position else 1.0
                clicks = model.position_clicks[position] + LOOK_WEIGHT * (1 - fall)
                step[position] = clicks - self.expected[position]
            step[depth] = further_clicks - self.expected[depth]
            if number < FACTORISED_STEPS:
                self.factorise(model)
            self.solve_step()
            # The top position's look stays 1, so only the steps relative to its own count.
            for position in range(depth - 1, -1, -1):
                step[position] -= step[0]
            largest = 0.0
            for factor in range(depth + 1):
                largest = max(largest, abs(step[factor]))
            if largest < SETTLED or number == MOST_STEPS:
                if number >= FACTORISED_STEPS:  # The variances need it at the fitted point.
                    self.factorise(model)
                return
            for position in range(depth):
                look[position] *= math.exp(step[position] / max(largest, 1.0))
            model.onward[0] *= math.exp(step[depth] / max(largest, 1.0))

    def solve_lower(self, vector: Floats) -> None:
        """Multiply it by the inverse of the Cholesky factor."""
        for row in range(len(vector)):
            rest = vector[row]
            for earlier in range(row):
                rest -= self.root[row, earlier] * vector[earlier]
            vector[row] = rest / self.root[row, row]

    def solve_step(self) -> None:
        root, step = self.root, self.step
        self.solve_lower(step)
        for row in range(len(step) - 1, -1, -1):
            step[row] = solved = step[row] / root[row, row]
            for earlier in range(row):
                step[earlier] -= root[row, earlier] * solved

    def gather(self, model: Browsing) -> None:
        """The entries of A, from the clicks that the model expects of the impressions so far."""
        self.expected[-1] = 0.0
        for position in range(len(model.look)):
            first = later = 0.0
            for item in range(len(model.attraction)):
                first += model.attraction[item] * model.shown[position, 0, item]
                later += model.attraction[item] * model.shown[position, 1, item]
            later *= model.look[position] * model.onward[0]
            self.expected[position] = model.look[position] * first + later
            self.expected_later[position] = later
            self.expected[-1] += later

    def gather_shared(self, model: Browsing) -> None:
        """X, in the same way."""
        self.shared[-1] = 0.0
        for position in range(len(model.look)):
            look, onward = model.look[position], model.onward[0]
            for item in range(len(model.attraction)):
                chance = look * model.attraction[item]
                later = chance * onward * model.shown[position, 1, item]
                self.shared[position, item] = chance * model.shown[position, 0, item] + later
                self.shared[-1, item] += later

    @not_inlined
    def factorise(self, model: Browsing) -> None:
        """Work out `shared` and `root`, after `gather`."""
        root, column = self.root, self.column
        self.gather_shared(model)
        root[:] = 0.0
        for factor in range(len(root)):
            root[-1, factor] = self.expected_later[factor]
            root[factor, factor] = self.expected[factor]
        for item in range(len(model.attraction)):
            scale = 1 / math.sqrt(model.attraction[item] * (model.examinations[item] + 2))
            for factor in range(len(root)):
                column[factor] = self.shared[factor, item] * scale
            self.subtract_column(0)
        for pivot in range(len(root)):
            root[pivot, pivot] = math.sqrt(max(root[pivot, pivot] + LOOK_WEIGHT, 1e-9))
            for row in range(pivot + 1, len(root)):
                column[row] = root[row, pivot] = root[row, pivot] / root[pivot, pivot]
            self.subtract_column(pivot + 1)

    def subtract_column(self, first: int) -> None:
        """Subtract the outer product of `column` from the lower triangle of `root`, from the factor
        `first` on. An item stands at few positions, so most rows are skipped."""
        column = self.column[first:]
        for row in range(len(column)):
            weight, cells = column[row], self.root[first + row, first:]
            for other in range(row + 1 if weight else 0):
                cells[other] -= weight * column[other]

    def whiten(self, i: int, model: Browsing, by_attraction: Floats) -> None:
        """`by_attraction` has the derivatives of input ranking i's value."""
        slope = self.slope[i]
        for item in range(len(by_attraction)):
            weight = by_attraction[item] / (model.examinations[item] + 2)
            for factor in range(len(slope) if weight else 0):
                slope[factor] -= weight * self.shared[factor, item]
        self.solve_lower(slope)

    def variance_of_pair(self, i: int, j: int) -> float:
        variance = 0.0
        for factor in range(self.slope.shape[1]):
            variance += (self.slope[i, factor] - self.slope[j, factor]) ** 2
        return variance
