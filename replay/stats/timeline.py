"""A test's sums step by step, such as day by day, and how a lift changes along the steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from replay.arrays import Counts, Flags, Floats
from replay.stats.cells import Measured


@dataclass(frozen=True)
class Timeline:
    """Each step is an A/B test of its own. On a ramp, several steps may have one `when`."""

    #: By step, in order.
    when: Counts
    #: By step, unit and arm: what a value adds up, and what it divides by.
    totals: Floats
    sizes: Floats
    #: By step, the mean of what a ranker can act on. A steady lift is in proportion to it.
    usual: Floats

    @cached_property
    def _means_and_errors(self) -> tuple[Floats, Floats]:
        sizes = np.maximum(self.sizes.sum(axis=1, keepdims=True), 1e-9)
        means = self.totals.sum(axis=1, keepdims=True) / sizes
        return means[:, 0], (self.totals - means * self.sizes) / sizes

    def precision(self, ranker: int, control: int) -> Floats:
        """By step, the weight of the two arms' difference. It is 0 where one has no traffic."""
        one, other = self.sizes.sum(axis=1).T[[ranker, control]]
        return one * other / np.maximum(one + other, 1e-9)

    def combined(self, weights: Floats) -> Measured:
        """The weighted sum of the steps' means."""
        means, errors = self._means_and_errors
        return Measured(weights @ means, np.tensordot(weights, errors, 1))


@dataclass(frozen=True)
class Course:
    """One ranker's lift along a timeline."""

    timeline: Timeline
    ranker: int
    control: int

    @cached_property
    def _precision(self) -> Floats:
        return self.timeline.precision(self.ranker, self.control)

    @cached_property
    def _evidence(self) -> Floats:
        return self._precision * self.timeline.usual

    @cached_property
    def _progress(self) -> Floats:
        """By step, the share of the evidence that came before its middle."""
        _, moment = np.unique(self.timeline.when, return_inverse=True)
        shares = np.bincount(moment, self._evidence) / self._evidence.sum()
        return (shares.cumsum() - shares / 2)[moment]

    @property
    def has_steps(self) -> bool:
        return len(np.unique(self.timeline.when[self._evidence > 0])) > 1

    @cached_property
    def later(self) -> Flags:
        """The second half of the steps or, if that has less, the last quarter of the evidence."""
        when = self.timeline.when
        moments = np.unique(when[self._evidence > 0])
        start = min([moments[len(moments) // 2], *when[self._progress > 0.75]])
        return when >= max(start, moments[1])

    def over(self, steps: Flags | bool) -> Measured:
        return self.timeline.combined(self._precision * steps)

    def shrinking(self) -> Measured:
        """Its difference is positive if the lift shrinks. A novelty goes fastest at first, so the
        steps are weighted by the root of their progress."""
        shape = np.sqrt(self._progress)
        return self.timeline.combined(
            self._precision * (np.average(shape, weights=self._evidence) - shape)
        )

    def carried_on(self, spans: float) -> Measured:
        """Its difference has the sign of a line through the `later` lifts, so many of their
        `spans` after their end."""
        when, evidence = self.timeline.when, self._evidence * self.later
        middle = np.average(when, weights=evidence)
        spread = np.average((when - middle) ** 2, weights=evidence)
        # An even span of that spread is √12 of its root long.
        distance = (0.5 + spans) * np.sqrt(12 * spread)
        weights = 1 + distance * (when - middle) / max(spread, 1e-9)
        return self.timeline.combined(self._precision * self.later * weights)
