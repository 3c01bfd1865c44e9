"""Folding the engine's outcomes as they arrive, so that memory does not grow with the queries."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from replay.arrays import Floats
from replay.results.spill import Spill
from replay.stats.curves import standard_error
from replay.stats.miss import RUNS_OF_A_SPLIT, Misses
from replay.stats.spread import Spread
from replay.study.engine.batch import Outcome, Plan
from replay.study.engine.loop import checkpoints_for
from replay.study.engine.scoring import SCORES
from replay.study.selection.queries import Query


def _squared_bias(outcome: Outcome, members: Floats) -> Floats:
    """By repeat and method: that of a difference, relative to the inputs' mean value.

    The product of two runs' errors on the same users holds their bias, and none of their noise.
    """
    errors = outcome.estimates[:, :, -1] - outcome.truth[:, None]
    errors /= np.abs(outcome.truth).mean() or 1.0
    errors = errors - errors.mean(axis=2, keepdims=True)
    peers = members.T @ members - np.eye(len(errors))
    others = np.tensordot(peers / np.maximum(peers.sum(axis=1, keepdims=True), 1), errors, 1)
    return 2 * (errors * others).sum(axis=2) / (errors.shape[2] - 1)


def misses_of(outcome: Outcome) -> Misses | None:
    """Of a replayed query. There are none where it has no value, or no whole split."""
    value = np.abs(outcome.truth + outcome.pool_truth).mean() / 2
    if not value or len(outcome.repeat) < RUNS_OF_A_SPLIT:
        return None
    errors = np.nan_to_num(outcome.estimates - outcome.pool_truth[:, None, None]) / value
    return Misses.of(errors.swapaxes(1, 2), outcome.claimed.swapaxes(1, 2) / value**2)


class Tally:
    """One plan's results over all scenarios. In a forecast, `draws` is as in `Spread`."""

    def __init__(
        self, plan: Plan, queries: Sequence[Query] = (), draws: int = 0, free: bool = True
    ) -> None:
        self.plan, self.free, self.checkpoints = plan, free, checkpoints_for(plan.impressions)
        self.methods = [recipe.name for recipe in plan.methods]
        self._queries: Mapping[str, Query] = {query.id: query for query in queries}
        self.is_replay = plan.together > 1
        #: By repeat, its group. The repeats of one split count as one, unless there is no other.
        self._groups = np.arange(plan.repeats) // (
            plan.together if plan.repeats > plan.together else 1
        )
        methods, repeats = len(self.methods), self._groups[-1] + 1
        spread = partial(Spread, repeats, draws=draws or int(self.is_replay))
        self.scores = {score: spread(methods * len(self.checkpoints)) for score in SCORES}
        self.noise_floor, self.input_share = spread(1), spread(methods)
        #: The errors again, with the repeats as the only source of chance.
        self.on_these_queries = Spread(repeats, methods * len(self.checkpoints))
        #: The first is a forecast's, and the second a replay's.
        self.squared_bias = Spread(repeats, methods, draws)
        self.misses: Misses | None = None
        self.curves, self.shown = Spill(), Spill()
        self.query_ids: set[str] = set()
        #: Of each scenario.
        self.fingerprints: list[str] = []
        self.tied = self.pairs = 0
        #: How many runs had each caveat, by method and caveat.
        self.caveats: Counter[tuple[str, str]] = Counter()

    def _grouped(self, by_repeat: Floats) -> Floats:
        """By group: figures with the same mean, whose scatter gives its standard error."""
        mean, count = by_repeat.mean(axis=0).ravel(), self._groups[-1] + 1
        gaps = by_repeat.reshape(len(by_repeat), -1) - mean
        sums = np.add.reduceat(gaps, np.searchsorted(self._groups, range(count)))
        return mean + sums * count / len(by_repeat)

    def add(self, key: str, outcome: Outcome) -> None:
        """One scenario's outcome."""
        repeats, inputs = outcome.names.shape
        if self.is_replay:
            # A run's own coverage is of the pool's means, and so would count the log's noise.
            outcome.scores[..., SCORES.index("coverage")] = np.nan
            if misses := misses_of(outcome):
                self.misses = self.misses + misses if self.misses else misses
        for column, spread in enumerate(self.scores.values()):
            spread.add(self._grouped(outcome.scores[..., column]))
        self.on_these_queries.add(self._grouped(outcome.scores[..., SCORES.index("error")]))
        self.noise_floor.add(self._grouped(outcome.noise_floor))
        shares = outcome.shown[..., :inputs].sum(axis=2) / self.plan.impressions
        self.input_share.add(self._grouped(shares))
        if self.squared_bias.draws:
            self.squared_bias.add(_squared_bias(outcome, self.squared_bias.members.astype(float)))
        for method, caveats in zip(self.methods, outcome.caveats.T, strict=True):
            self.caveats.update((method, caveat) for caveat in caveats[caveats != ""].tolist())
        self.tied += int(outcome.ties.sum())
        self.pairs += repeats * inputs * (inputs - 1) // 2
        self.query_ids.update(outcome.query.tolist())
        self.curves.add(self._curves(outcome))
        self.shown.add(self._shown(key, outcome))

    def _curves(self, outcome: Outcome) -> pl.DataFrame:
        scores = outcome.scores.swapaxes(0, 1)
        method, repeat, checkpoint = np.indices(scores.shape[:3]).reshape(3, -1)
        columns = {
            "method": pl.Series(self.methods).gather(method),
            "query": pl.Series(outcome.query.tolist()).gather(repeat),
            "repeat": repeat,
            "checkpoint": self.checkpoints[checkpoint],
            **dict(zip(SCORES, scores.reshape(-1, len(SCORES)).T, strict=True)),
            "noise_floor": outcome.noise_floor[repeat],
        }
        return pl.DataFrame(columns, nan_to_null=True)

    def _shown(self, key: str, outcome: Outcome) -> pl.DataFrame:
        """Where any ranking may be shown, one last row stands for all but the inputs."""
        query, names = self._queries.get(key), outcome.names[0].tolist()
        known = len(query.candidates) if query and not self.free else len(names)
        rows = known + self.free

        def by_row(cells: Sequence[Any], kind: Any) -> pl.Series:
            padded = [*cells[:known], *[None] * rows][:rows]
            return pl.Series(padded * len(self.methods), dtype=kind)

        columns: dict[str, Any] = {
            "method": np.repeat(self.methods, rows),
            "query": key,
            "name": by_row(names, pl.String),
            "items": by_row([*map(list, query.candidates)] if query else (), pl.List(pl.String)),
            "logged": by_row(query.impressions if query else (), pl.Int64),
        }
        samples = np.full((3, *outcome.shown.shape[:2], rows), np.nan)
        samples[0] = outcome.shown[..., :rows] / self.plan.impressions
        samples[1, ..., : len(names)] = outcome.estimates[:, :, -1]
        samples[2, ..., : len(names)] = outcome.truth[:, None]
        for figure, by_repeat in zip(("share", "estimate", "truth"), samples, strict=True):
            columns[figure] = by_repeat.mean(axis=0).ravel()
            columns[f"{figure}_se"] = standard_error(self._grouped(by_repeat))
        return pl.DataFrame(columns, nan_to_null=True)
