"""Replaying an A/B log. Its methods all show A/B traffic, so they need no impression loop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from replay.analysis.ab_log import ABLog
from replay.analysis.on_log import RULES, Exposure, sum_by
from replay.arrays import Counts, Flags, Floats
from replay.engine.batch import Outcome, Plan
from replay.engine.loop import Trace, checkpoints_for
from replay.engine.scoring import SCORES, score_pairs, score_truth
from replay.engine.seeds import Purpose, stream
from replay.errors import check_count
from replay.system.files import digest

#: A repeat holds its impressions in memory.
MOST_IMPRESSIONS = 10_000_000


def _ranges(starts: Counts, chosen: Counts) -> tuple[Counts, Counts]:
    """The rows starts[c] to starts[c + 1] for each c of `chosen`, and each row's place in that."""
    sizes = starts[chosen + 1] - starts[chosen]
    owner = np.repeat(np.arange(len(chosen)), sizes)
    return np.arange(len(owner)) + (starts[chosen] - (sizes.cumsum() - sizes))[owner], owner


@dataclass(frozen=True)
class ReplayedRankers:
    """Each repeat splits the units, and draws whole units from the pool with replacement."""

    log: ABLog
    key = "all"

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.log.names, self.log.ranker, self.log.unit, *self.log.clicks)

    @cached_property
    def _index(self) -> tuple[Counts, Counts, Floats]:
        """Where each unit's impressions start, and each impression's clicks; and its total."""
        log, size = self.log, len(self.log.unit)
        of_units = np.append(0, np.bincount(log.unit).cumsum())
        of_impressions = np.append(0, np.bincount(log.clicks.impression, minlength=size).cumsum())
        totals = np.bincount(log.clicks.impression, log.clicks.value, size).astype(float)
        return of_units, of_impressions, totals

    def _split(self, rng: Generator) -> Flags:
        """By unit, whether it is in the pool: half of those of each ranker."""
        first = self.log.ranker[self._index[0][:-1]]
        pooled = np.zeros(len(first), bool)
        for ranker in range(len(self.log.names)):
            units = np.flatnonzero(first == ranker)
            pooled[units] = rng.permutation(len(units)) % 2 == 0
        return pooled

    def outcome(self, plan: Plan, repeat: int, stop: Flags) -> Outcome:
        check_count("--impressions", plan.impressions, 1, MOST_IMPRESSIONS)
        log, (of_units, of_impressions, totals) = self.log, self._index
        rng, count = stream(plan.seed, self.key, repeat, Purpose.WORLD), len(log.names)
        in_pool = (pooled := self._split(rng))[log.unit]
        sums, sizes = (
            np.bincount(log.ranker + count * in_pool, x, 2 * count).reshape(2, count)
            for x in (totals, None)
        )
        (truth, pool_truth), share = sums / np.maximum(sizes, 1), (sizes[1] + 1e-9) / sizes[1].sum()
        drawn = rng.choice(np.flatnonzero(pooled), plan.impressions)
        needed = np.searchsorted(np.diff(of_units)[drawn].cumsum(), plan.impressions) + 1
        rows, unit = (x[: plan.impressions] for x in _ranges(of_units, drawn[:needed]))
        clicks, owner = _ranges(of_impressions, rows)
        learnt, ranker = log.clicks.where(in_pool[log.clicks.impression]), log.ranker[rows]
        checkpoints, scores, finals = checkpoints_for(plan.impressions), [], []
        for recipe in plan.methods:
            rule = RULES[recipe.name](learnt, share, log.depth)
            credit = sum_by(owner, rule.credit(log.clicks.where(clicks), share), len(rows))
            trace = Trace.of_estimates(count, len(checkpoints))
            for index, n in enumerate(checkpoints):
                trace.estimates[index], errors = Exposure(ranker[:n], unit[:n], share).means(
                    credit[:n]
                )
                squares = np.diag(products := errors.T @ errors)
                trace.variances[index] = np.maximum(squares[:, None] + squares - 2 * products, 0)
            scores.append(np.zeros((len(checkpoints), len(SCORES))))
            score_pairs(trace, checkpoints, truth, pool_truth, scores[-1])
            scores[-1][:, SCORES.index("variance")] = trace.variances.sum(axis=(1, 2)) / 2
            finals.append(trace.estimates[-1])
        floor, ties = score_truth(truth, pool_truth)
        all_shown = [np.bincount(ranker, None, count + 1)] * len(scores)
        return Outcome(
            repeat,
            self.key,
            floor,
            ties,
            log.names,
            truth,
            scores,
            finals,
            all_shown,
            [""] * len(scores),
        )
