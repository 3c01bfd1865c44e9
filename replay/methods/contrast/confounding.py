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
from replay.methods.compiled import compiled
from replay.methods.contrast.browsing import LOOK_WEIGHT, Browsing

MOST_STEPS, SETTLED = 30, 1e-3


@compiled
class Confounding(NamedTuple):
    #: X, by factor and item.
    shared: Floats
    #: The Cholesky factor of A − X Xᵀ / c, in its lower triangle.
    root: Floats
    #: By input ranking and factor: g, and after `whiten` the terms whose squares add up.
    slope: Floats
    #: By factor: the gradient of the likelihood, and then Newton's step.
    step: Floats
    #: By factor: the vector of one rank-one update.
    column: Floats

    @staticmethod
    def empty(inputs: int, items: int, depth: int) -> "Confounding":
        factors = depth + 1
        shared, root = np.zeros((factors, items)), np.zeros((factors, factors))
        return Confounding(shared, root, np.zeros((inputs, factors)), *np.zeros((2, factors)))

    def fit_factors(self, model: Browsing, further_clicks: float) -> None:
        """By Newton's method, from a start that depends on the counts alone.

        Alternating between looks and attractions would stall just where the two are confounded.
        """
        look, step, depth = model.look, self.step, len(model.look)
        for position in range(depth):
            look[position] = (model.position_clicks[position] + 1) / (model.position_clicks[0] + 1)
        model.onward[0] = 0.5
        for _ in range(MOST_STEPS):
            model.fit_attraction()
            self.gather(model)
            for position in range(depth):
                fall = look[position] / look[position - 1] if position else 1.0
                clicks = model.position_clicks[position] + LOOK_WEIGHT * (1 - fall)
                step[position] = clicks - self.root[position, position]
            step[depth] = further_clicks - self.root[depth, depth]
            self.factorise(model)
            self.solve_step()
            # The top position's look stays 1, so only the steps relative to its own count.
            for position in range(depth - 1, -1, -1):
                step[position] -= step[0]
            largest = 0.0
            for factor in range(depth + 1):
                largest = max(largest, abs(step[factor]))
            if largest < SETTLED:
                return
            for position in range(depth):
                look[position] *= math.exp(step[position] / max(largest, 1.0))
            model.onward[0] *= math.exp(step[depth] / max(largest, 1.0))
        model.fit_attraction()

    def solve_step(self) -> None:
        root, step = self.root, self.step
        for row in range(len(step)):
            for earlier in range(row):
                step[row] -= root[row, earlier] * step[earlier]
            step[row] /= root[row, row]
        for row in range(len(step) - 1, -1, -1):
            for later in range(row + 1, len(step)):
                step[row] -= root[later, row] * step[later]
            step[row] /= root[row, row]

    def gather(self, model: Browsing) -> None:
        """X and A, from the clicks that the model expects of the impressions so far."""
        depth, information = len(model.look), self.root
        self.shared[:] = 0.0
        information[:] = 0.0
        for position in range(depth):
            for item in range(len(model.attraction)):
                chance = model.look[position] * model.attraction[item]
                first = chance * model.shown[position, 0, item]
                later = chance * model.onward[0] * model.shown[position, 1, item]
                self.shared[position, item] = first + later
                self.shared[depth, item] += later
                information[position, position] += first + later
                information[depth, position] += later
                information[depth, depth] += later

    def factorise(self, model: Browsing) -> None:
        """Turn the A that `gather` left in `root` into the Cholesky factor."""
        root, column = self.root, self.column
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
        for factor in range(len(slope)):
            for item in range(len(by_attraction)):
                share = self.shared[factor, item] / (model.examinations[item] + 2)
                slope[factor] -= by_attraction[item] * share
            for earlier in range(factor):
                slope[factor] -= self.root[factor, earlier] * slope[earlier]
            slope[factor] /= self.root[factor, factor]

    def variance_of_pair(self, i: int, j: int) -> float:
        variance = 0.0
        for factor in range(self.slope.shape[1]):
            variance += (self.slope[i, factor] - self.slope[j, factor]) ** 2
        return variance
