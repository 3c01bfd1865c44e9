"""Running a method over many queries, so that it compares rankers.

A method is written for one query. Here its arrays are views of one buffer, and each query has a
row that is copied into the buffer when the query arrives.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods import ab
from replay.methods.base import Options, Recipe, State
from replay.methods.comparison import Comparison, Impression, Queries
from replay.methods.compiled import compiled, inline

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
    """A method with a state for each recurring query. Rare queries, and every query at first, get
    an A/B test. The estimates are averaged over the impressions."""

    method: Any
    buffer: Counts
    rows: Counts
    #: By query: its input rankings, and its row or -1. By row: its impressions.
    inputs: Items
    row_of: Counts
    seen: Floats
    warming: ab.AB
    #: Room for one row's estimates, and for the second moments of their differences.
    one_value: Floats
    one_variance: Floats
    moment: Floats

    def choose(self, impression: Impression, rng: Generator) -> None:
        row = self.row_of[impression.query[0]]
        if row >= 0:
            copy(self.rows[row], self.buffer)
        if self.later(row) >= 0:
            self.method.choose(impression, rng)
        else:
            ab.show_one(self.inputs[impression.query[0]], impression, rng)

    def observe(self, impression: Impression) -> None:
        row = self.row_of[impression.query[0]]
        if self.later(row) < 0:
            self.warming.observe(impression)
        if row >= 0:
            self.method.observe(impression)
            self.seen[row] += 1
            copy(self.buffer, self.rows[row])

    def later(self, row: int) -> float:
        """A row's impressions since its warm-up, which is over at 0."""
        return self.seen[row] - WARM_UP * len(self.one_value) if row >= 0 else -1.0

    def estimate(self, values: Floats, variances: Floats) -> None:
        values[:] = 0.0
        variances[:] = 0.0
        self.moment[:] = 0.0
        total = 0.0
        for row in range(-1, len(self.rows)):
            weight = self.later(row) if row >= 0 else self.warming.totals.sizes[-1]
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


def _as_row(state: Any, shared: tuple[str, ...]) -> bytes:
    return b"".join(a.tobytes() + bytes(-a.nbytes % 8) for a in _own_arrays(state, shared))


def _on_buffer(state: Any, shared: tuple[str, ...]) -> tuple[Any, Counts]:
    """`state` with its own arrays laid out as `_as_row` has them, and the buffer that they view."""
    buffer, offset = np.frombuffer(_as_row(state, shared), np.int64).copy(), 0

    def moved(value: Any, kept: tuple[str, ...] = ()) -> Any:
        nonlocal offset
        if isinstance(value, np.ndarray):
            start, offset = offset, offset + value.nbytes + -value.nbytes % 8
            return np.ndarray(value.shape, value.dtype, buffer, start)
        if hasattr(value, "_fields"):
            return value._replace(
                **{n: moved(v) for n, v in value._asdict().items() if n not in kept}
            )
        return value

    return moved(state, shared), buffer


def widest(queries: Queries) -> Comparison:
    """The comparison that stands for all queries."""
    return replace(max(queries.comparisons, key=lambda one: len(one.items)), queries=queries)


def _padded(comparison: Comparison, items: int) -> Comparison:
    """With further items that are in no ranking, which no method has a reason to show."""
    more = items - len(comparison.items)
    names, predicted = comparison.items + ("",) * more, comparison.predicted_variance
    predicted = np.append(predicted, np.zeros(more))
    return replace(
        comparison, items=names, predicted_variance=predicted, queries=None, uniform=True
    )


def start_on(recipe: Recipe, comparison: Comparison, options: Options) -> State:
    """The method's state for one query or, if `comparison` stands for many, for all of them."""
    if (queries := comparison.queries) is None or recipe.user_code:
        return recipe.start(comparison, options)

    def started(one: Comparison) -> State:
        return recipe.start(_padded(one, len(comparison.items)), options)

    method, buffer = _on_buffer(started(comparison), recipe.shared)
    if (key := (recipe.name, options)) not in queries.prepared:
        kept = [
            c
            for c, r in zip(queries.comparisons, queries.recurs, strict=True)
            if r or recipe.shared
        ]
        content = bytearray().join(_as_row(started(one), recipe.shared) for one in kept)
        inputs = np.array([one.inputs for one in queries.comparisons])
        queries.prepared[key] = np.frombuffer(content, np.int64).reshape(-1, len(buffer)), inputs
    rows, inputs = queries.prepared[key]
    if recipe.shared:
        return Shared(method, buffer, rows)
    count, row_of = (
        len(comparison.inputs),
        np.where(queries.recurs, queries.recurs.cumsum() - 1, -1),
    )
    room = np.zeros(count), np.zeros((count, count)), np.zeros((count, count))
    warming = ab.start(comparison, options)
    return Separate(
        method, buffer, rows.copy(), inputs, row_of, np.zeros(len(rows)), warming, *room
    )
