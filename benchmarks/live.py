"""Live tests on a synthetic site: each method's RMSE by traffic, found by running it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from benchmarks.sites import Topic
from replay.arrays import Counts, Floats
from replay.engine.loop import Trace, loop_for
from replay.levels import Z_95
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import Impression
from replay.methods.site_prior import Site
from replay.methods.sums import Estimates, Sums


def in_the_loop(method: str, topic: Topic, sizes: Counts, repeats: int, seed: int) -> Estimates:
    """A method that chooses at every impression. Its estimates are by repeat and size."""
    comparison, rng, traces = topic.world.comparison, np.random.default_rng(seed), []
    for _ in range(repeats):
        state = BUILT_IN[method].start(comparison, Options())
        traces.append(trace := Trace.empty(comparison, len(sizes)))
        impression, stop = Impression.empty(comparison.depth), np.zeros(1, bool)
        loop_for(state.__class__)(
            state, rng, topic.world.users, rng, impression, sizes, trace, stop
        )
    return Estimates(*map(np.array, zip(*(trace[:2] for trace in traces), strict=True)))


def ab_tests(topic: Topic, sizes: Counts, repeats: int, seed: int) -> Sums:
    rng = np.random.default_rng(seed)
    return Sums(np.array([topic.ab_test(sizes, rng).products for _ in range(repeats)]))


def read(method: str, topic: Topic, tests: Sums, site: Site | None = None) -> Estimates:
    from_sums = BUILT_IN[method].from_sums
    assert from_sums is not None
    return from_sums(replace(topic.world.comparison, site=site), tests)


def pair_errors(topic: Topic, found: Estimates) -> tuple[Floats, Floats]:
    """By repeat, size and pair: the error of the difference, and the variance given for it."""
    i, j = np.triu_indices(len(topic.truth), 1)
    errors = found.values - topic.truth
    return errors[..., i] - errors[..., j], found.variances[..., i, j]


@dataclass(frozen=True)
class Curve:
    """One method's live figures by size. Queries weigh by their traffic."""

    sizes: Counts
    squared_error: Floats
    coverage: Floats

    @classmethod
    def of(cls, topics: Sequence[Topic], sizes: Counts, found: Sequence[Estimates]) -> Self:
        pairs = [*map(pair_errors, topics, found)]
        weights = [topic.traffic for topic in topics]
        squares = [(errors**2).mean(axis=(0, 2)) for errors, _ in pairs]
        held = [(errors**2 <= Z_95**2 * variances).mean(axis=(0, 2)) for errors, variances in pairs]
        return cls(sizes, np.average(squares, 0, weights), np.average(held, 0, weights))

    def at(self, figures: Floats, size: float) -> float:
        return float(np.interp(np.log(size), np.log(self.sizes), figures))

    def saving(self, plain: "Curve", size: int) -> tuple[float, float]:
        """The least and the most that its saving can be. They differ if it reaches the error that
        `plain` has at that size only after the test's end, or before its first size."""
        target = np.mean(plain.squared_error * plain.sizes) / size
        lowest = np.minimum.accumulate(self.squared_error)
        if lowest[-1] > target:
            return -np.inf, 1 - self.sizes[-1] / size
        if lowest[0] < target:
            return 1 - self.sizes[0] / size, 1.0
        needed = np.exp(np.interp(-np.log(target), -np.log(lowest), np.log(self.sizes)))
        return 1 - needed / size, 1 - needed / size
