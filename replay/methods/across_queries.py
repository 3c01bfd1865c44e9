"""Running a method over many queries, so that it compares rankers.

A method is written for one query. Here its arrays are views of one buffer, and each query has a
row that is copied into the buffer when the query arrives.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods import ab
from replay.methods.base import Options, Recipe, State
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled, inline
from replay.methods.sums import show_one

#: A query is A/B tested until it has had this many impressions for each ranker.
WARM_UP = 5


@inline
def copy(source: Counts, target: Counts) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@compiled
class Shared(NamedTuple):
    """A method whose credit adds up over queries. A row holds a query's input rankings."""

    method: Any
    buffer: Counts
    rows: Counts

    def choose(self, impression: Impression, rng: Generator) -> None:
        copy(self.rows[impression.query[0]], self.buffer)
        self.method.choose(impression, rng)

    def observe(self, impression: Impression) -> None:
        self.method.observe(impression)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.method.estimate(values, variances)


@compiled
class Separate(NamedTuple):
    """A method with a state for each query, which gets an A/B test at first. The estimates are
    averaged over the impressions."""

    method: Any
    buffer: Counts
    rows: Counts
    #: By query: its input rankings, and its impressions since its warm-up, which is over at 0.
    inputs: Items
    seen: Floats
    warming: ab.AB
    #: Room for one row's estimates, and for the second moments of their differences.
    one_value: Floats
    one_variance: Floats
    moment: Floats

    def choose(self, impression: Impression, rng: Generator) -> None:
        query = impression.query[0]
        copy(self.rows[query], self.buffer)
        if self.seen[query] >= 0:
            self.method.choose(impression, rng)
        else:
            show_one(self.inputs[query], impression, rng)

    def observe(self, impression: Impression) -> None:
        query = impression.query[0]
        if self.seen[query] < 0:
            self.warming.observe(impression)
        self.method.observe(impression)
        self.seen[query] += 1
        copy(self.buffer, self.rows[query])

    def estimate(self, values: Floats, variances: Floats) -> None:
        values[:] = 0.0
        variances[:] = 0.0
        self.moment[:] = 0.0
        total = 0.0
        for row in range(-1, len(self.rows)):
            weight = self.seen[row] if row >= 0 else self.warming.totals.sizes[-1]
            if weight > 0:
                total += weight
                self.estimate_row(row)
                for i in range(len(values)):
                    values[i] += weight * self.one_value[i]
                    for j in range(len(values)):
                        variances[i, j] += weight**2 * self.one_variance[i, j]
                        self.moment[i, j] += weight * (self.one_value[i] - self.one_value[j]) ** 2
        for i in range(len(values)):
            for j in range(len(values)):
                # Which queries arrived is chance too.
                of_mix = max(self.moment[i, j] - (values[i] - values[j]) ** 2 / total, 0.0)
                variances[i, j] = (variances[i, j] + of_mix) / total**2
        for i in range(len(values)):
            values[i] /= total

    def estimate_row(self, row: int) -> None:
        """Row -1 is the A/B test."""
        self.one_variance[:] = np.nan
        if row < 0:
            self.warming.estimate(self.one_value, self.one_variance)
        else:
            copy(self.rows[row], self.buffer)
            self.method.estimate(self.one_value, self.one_variance)


def _own_arrays(state: Any, shared: tuple[str, ...] = ()) -> Iterator[Any]:
    for name, value in state._asdict().items():
        if name not in shared and isinstance(value, np.ndarray):
            yield value
        elif name not in shared and isinstance(value, tuple):
            yield from _own_arrays(value)


def _as_row(state: Any, shared: tuple[str, ...]) -> Counts:
    """The bytes of its own arrays, each padded to whole numbers of eight."""
    padded = (array.tobytes() + bytes(-array.nbytes % 8) for array in _own_arrays(state, shared))
    return np.frombuffer(b"".join(padded), np.int64)


def _viewing(state: Any, row: Counts, shared: tuple[str, ...] = ()) -> tuple[Any, Counts]:
    """`state` with its own arrays as views of `row`, as `_as_row` lays them out; and the rest of
    the row."""
    views = {}
    for name, value in state._asdict().items():
        if name not in shared and isinstance(value, np.ndarray):
            views[name] = np.ndarray(value.shape, value.dtype, row)
            row = row[math.ceil(value.nbytes / 8) :]
        elif name not in shared and isinstance(value, tuple):
            views[name], row = _viewing(value, row)
    return state._replace(**views), row


def _padded(comparison: Comparison, items: int) -> Comparison:
    """With further items that are in no ranking, which no method has a reason to show."""
    more = items - len(comparison.items)
    names = comparison.items + ("",) * more
    predicted = np.append(comparison.predicted_variance, np.zeros(more))
    return replace(comparison, items=names, predicted_variance=predicted, uniform=True)


def start_on(recipe: Recipe, comparison: Comparison, options: Options) -> State:
    """The method's state for one query or, if `comparison` stands for many, for all of them."""
    if not comparison.queries or recipe.user_code:
        return recipe.start(comparison, options)
    padded = [_padded(one, len(comparison.items)) for one in comparison.queries]
    states = [recipe.start(one, options) for one in padded]
    rows = np.array([_as_row(state, recipe.shared) for state in states])
    buffer = rows[0].copy()
    method, _ = _viewing(states[0], buffer, recipe.shared)
    if recipe.shared:
        return Shared(method, buffer, rows)
    count = len(comparison.inputs)
    inputs = np.array([one.inputs for one in padded])
    seen = np.full(len(rows), -float(WARM_UP * count))
    room = np.zeros(count), *np.zeros((2, count, count))
    return Separate(method, buffer, rows, inputs, seen, ab.start(comparison, options), *room)
