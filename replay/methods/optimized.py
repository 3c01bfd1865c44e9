"""Optimized interleaving and multileaving (Radlinski and Craswell 2013; Schuth and others 2014).

A ranking is *allowed* if each of its items is the best unused one of some input ranking. A click
earns every input ranking its value over the item's rank there, which is depth + 1 if it is absent.

A linear program gives each allowed ranking its chance. At every position, all input rankings must
expect the same credit, so that blind clicks prefer none. Among such chances it takes the most
sensitive: the least variance between the input rankings' credit, for clicks that fall as
1 / position. If there are none, the constraints move into the objective as a penalty.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.optimize on first use.
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import uncovered_among
from replay.methods.credit import MeanCredit, ranks_of

#: With more allowed rankings than this, the program gets a fixed sample of them.
MOST_RANKINGS = 512
#: The cost of a unit of bias. It is so high that a solution without bias is always preferred.
PENALTY = 1e5
RELAXED = "its linear program had no solution without bias, so it took the least biased one"


class Solution(NamedTuple):
    rankings: Items
    chances: Floats
    relaxed: bool


def _credits(inputs: Items, items: int) -> Floats:
    return 1 / (ranks_of(inputs, items) + 1.0)


def _allowed(inputs: Items) -> Items:
    rng, tops = np.random.default_rng(0), np.zeros((1, 0), np.uint32)
    for _ in range(inputs.shape[1]):
        used = np.zeros((len(tops), int(inputs.max()) + 1), bool)
        np.put_along_axis(used, tops, True, axis=1)
        offered = np.zeros_like(used)
        best = inputs[np.arange(len(inputs)), used[:, inputs].argmin(axis=2)]
        np.put_along_axis(offered, best, True, axis=1)
        top, item = np.nonzero(offered)
        kept = np.sort(rng.permutation(len(top))[:MOST_RANKINGS])
        tops = np.column_stack([tops[top[kept]], item[kept]]).astype(np.uint32)
    return tops


@lru_cache(8192)
def _solved(content: bytes, count: int) -> Solution:
    inputs = np.frombuffer(content, np.uint32).reshape(count, -1)
    rankings, depth = _allowed(inputs), inputs.shape[1]
    credit = _credits(inputs, int(inputs.max()) + 1)[:, rankings]
    insensitivity = (credit / np.arange(1, depth + 1)).sum(axis=2).var(axis=0)
    bias = (credit - credit.mean(axis=0)).swapaxes(1, 2).reshape(count * depth, -1)
    slack = np.eye(len(bias))
    equal = np.block([[bias, slack, -slack], [np.ones(len(rankings)), np.zeros(2 * len(bias))]])
    cost = np.append(insensitivity, np.full(2 * len(bias), PENALTY))
    sums = np.eye(len(equal))[-1]
    found = scipy.optimize.linprog(cost, A_eq=equal, b_eq=sums, method="highs-ds").x
    # A vertex has at most one ranking for each constraint. Every query gets that many rows.
    order = np.resize(np.argsort(-found[: len(rankings)], stable=True), len(equal))
    chances = np.where(
        (np.arange(len(order)) < len(rankings)) & (found[order] > 1e-9), found[order], 0
    )
    return Solution(rankings[order], chances / chances.sum(), found[len(rankings) :].sum() > 1e-6)


def solve(comparison: Comparison) -> Solution:
    return _solved(comparison.inputs.tobytes(), len(comparison.inputs))


@compiled
class Optimized(NamedTuple):
    rankings: Items
    chances: Floats
    #: By input ranking and item.
    credits: Floats
    credit: MeanCredit

    def choose(self, impression: Impression, rng: Generator) -> None:
        left, row = rng.random() - self.chances[0], 0
        while left >= 0 and row + 1 < len(self.chances) and self.chances[row + 1] > 0:
            row += 1
            left -= self.chances[row]
        impression.show(self.rankings[row])

    def observe(self, impression: Impression) -> None:
        for position, item in enumerate(impression.items):
            for team in range(len(self.credits)):
                self.credit.earned[team] += impression.values[position] * self.credits[team, item]
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> Optimized:
    (rankings, chances, _), inputs = solve(comparison), comparison.inputs
    credits = _credits(inputs, len(comparison.items))
    return Optimized(rankings.copy(), chances.copy(), credits, MeanCredit.empty(len(inputs)))


def obstacle(comparison: Comparison) -> str | None:
    if comparison.free:
        return None
    rankings, chances, _ = solve(comparison)
    return uncovered_among(comparison, rankings[chances > 0])


def caveat(comparison: Comparison) -> str | None:
    every = comparison.queries or [comparison]
    return RELAXED if any(solve(one).relaxed for one in every) else None
