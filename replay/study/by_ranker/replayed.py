"""Replaying an A/B log. Every estimator takes A/B traffic, so no impression loop is needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats
from replay.errors import check_count
from replay.readout.ab_log import ABLog
from replay.readout.clicks import Clicks
from replay.readout.estimators.ab import AB
from replay.readout.estimators.base import Estimator, mean_of
from replay.stats.streams import Purpose, stream
from replay.study.engine.batch import Outcome, Plan
from replay.study.engine.loop import Trace, checkpoints_for
from replay.study.engine.scoring import SCORES, score_pairs, score_truth
from replay.system.files import digest

#: A repeat holds its impressions in memory.
MOST_IMPRESSIONS = 10_000_000


def _members(groups: Counts, chosen: Counts) -> tuple[Counts, Counts]:
    """The rows of sorted `groups` for each of `chosen` in turn, and each row's place in
    `chosen`."""
    starts = np.searchsorted(groups, chosen)
    sizes = np.searchsorted(groups, chosen, "right") - starts
    owner = np.repeat(np.arange(len(chosen)), sizes)
    return np.arange(len(owner)) + (starts - (sizes.cumsum() - sizes))[owner], owner


@dataclass(frozen=True)
class ReplayedRankers:
    """Each repeat splits the units, and draws whole units from the pool with replacement."""

    #: Without its clicks, of which `sample` has those of the first cells.
    log: ABLog
    sample: Clicks | None
    metric: str
    estimators: dict[str, Estimator]
    key = "all"

    @classmethod
    def of(cls, log: ABLog, metric: str, estimators: list[Estimator]) -> "ReplayedRankers":
        sample = log.sample() if log.clicks else None
        return cls(replace(log, clicks=()), sample, metric, {one.name: one for one in estimators})

    @cached_property
    def fingerprint(self) -> str:
        cells = self.log.cells
        columns = cells.unit, cells.arm, cells.impressions, cells.totals[self.metric]
        return digest(self.log.names, *columns, *(self.sample or ()))

    def _split(self, rng: Generator) -> Flags:
        """By unit, whether it is in the pool: half of those of each ranker."""
        cells = self.log.cells
        first_arm = cells.arm[np.searchsorted(cells.unit, np.arange(cells.units))]
        pooled = np.zeros(cells.units, bool)
        for arm in range(cells.arms):
            units = np.flatnonzero(first_arm == arm)
            pooled[units] = rng.permutation(len(units)) % 2 == 0
        return pooled

    def _means(self, rows: Flags) -> Floats:
        cells = self.log.cells
        sums, sizes = (
            cells.by_arm(x * rows) for x in (cells.totals[self.metric], cells.impressions)
        )
        return sums / np.maximum(sizes, 1)

    def _draw(self, pooled: Flags, impressions: int, rng: Generator) -> ABLog:
        """Whole units, until they have that many impressions."""
        cells, pool = self.log.cells, np.flatnonzero(pooled)
        if self.sample and len(self.sample.cell) >= Clicks.batch_size(cells.arms):
            pool = pool[: max(np.searchsorted(pool, cells.unit[self.sample.cell[-1]]), 1)]
        drawn = rng.choice(pool, impressions)
        sizes = np.bincount(cells.unit, cells.impressions)[drawn]
        rows, unit = _members(cells.unit, drawn[: np.searchsorted(sizes.cumsum(), impressions) + 1])
        log = replace(self.log, cells=cells.take(rows, unit))
        if self.sample is None:
            return log
        clicks, cell = _members(self.sample.cell, rows)
        batches = [self.sample.take(clicks)._replace(cell=cell)] if len(clicks) else []
        return replace(log, clicks=batches)

    def _trace(self, drawn: ABLog, estimator: Estimator, checkpoints: Counts) -> Trace:
        """The estimates from the first units, at each checkpoint."""
        credit = (estimator if estimator.applies(drawn, self.metric) else AB()).credit(
            drawn, self.metric
        )
        cells = drawn.cells
        trace = Trace.of_estimates(cells.arms, len(checkpoints))
        for index, last in enumerate(np.searchsorted(cells.impressions.cumsum(), checkpoints)):
            rows = slice(last + 1)
            # The credit was shared out by the traffic of the whole draw.
            early = replace(cells.take(rows, cells.unit[rows]), fixed_share=cells.share)
            measured = mean_of(replace(drawn, cells=early), credit.of_cells(rows))
            own = np.diag(measured.covariance)
            trace.estimates[index] = measured.values
            trace.variances[index] = np.maximum(own[:, None] + own - 2 * measured.covariance, 0)
        return trace

    def outcome(self, plan: Plan, repeat: int, stop: Flags) -> Outcome:
        check_count("--impressions", plan.impressions, 1, MOST_IMPRESSIONS)
        rng = stream(plan.seed, self.key, repeat, Purpose.WORLD)
        pooled = self._split(rng)
        in_pool = pooled[self.log.cells.unit]
        truth, pool_truth = self._means(~in_pool), self._means(in_pool)
        drawn = self._draw(pooled, plan.impressions, rng)
        checkpoints, scores, finals = checkpoints_for(plan.impressions), [], []
        for recipe in plan.methods:
            trace = self._trace(drawn, self.estimators[recipe.name], checkpoints)
            scored = np.zeros((len(checkpoints), len(SCORES)))
            score_pairs(trace, checkpoints, truth, pool_truth, scored)
            scored[:, SCORES.index("variance")] = trace.variances.sum(axis=(1, 2)) / 2
            scores.append(scored)
            finals.append(trace.estimates[-1])
        floor, ties = score_truth(truth, pool_truth)
        shown = np.append(drawn.cells.share * plan.impressions, 0).round().astype(int)
        all_shown, caveats = [shown] * len(scores), [""] * len(scores)
        names = self.log.names
        return Outcome(
            repeat, self.key, floor, ties, names, truth, scores, finals, all_shown, caveats
        )
