"""Folding the engine's outcomes as they arrive, so that memory does not grow with the queries."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from replay.arrays import Floats
from replay.results.spill import Spill
from replay.stats.curves import at_end, over_run, standard_error
from replay.stats.spread import Spread
from replay.study.engine.batch import Outcome, Plan
from replay.study.engine.loop import checkpoints_for
from replay.study.engine.scoring import SCORES
from replay.study.selection.queries import Query

#: Outcomes wait until they have this many rows of curves.
WAITING_ROWS = 200_000


def _squared_bias(alike: Outcome, members: Floats, peers: Floats) -> Floats:
    """By scenario, repeat and method: that of a difference, relative to the inputs' mean value.

    The product of two runs' errors on the same users holds their bias, and none of their noise.
    """
    size = np.abs(truth := alike.truth[:, :, None]).mean(axis=(1, 3), keepdims=True)
    errors = (alike.estimates - truth) / np.where(size > 0, size, 1.0)
    errors = errors - errors.mean(axis=3, keepdims=True)
    of_draw = members.T @ (members @ errors.reshape(*errors.shape[:2], -1))
    others = (of_draw.reshape(errors.shape) - errors) / peers[:, None, None]
    return 2 * (errors * others).sum(axis=3) / (errors.shape[3] - 1)


class Tally:
    """One plan's results over all scenarios. In a forecast, `draws` is as in `Spread`."""

    def __init__(
        self, plan: Plan, queries: Sequence[Query] = (), draws: int = 0, free: bool = True
    ) -> None:
        self.plan, self.free, self.checkpoints = plan, free, checkpoints_for(plan.impressions)
        self.methods = [recipe.name for recipe in plan.methods]
        self._queries: Mapping[str, Query] = {query.id: query for query in queries}
        methods, repeats = len(self.methods), plan.repeats
        self.scores = {s: Spread(repeats, methods * len(self.checkpoints), draws) for s in SCORES}
        self.noise_floor, self.input_share = Spread(repeats, 1), Spread(repeats, methods)
        self.squared_bias = Spread(repeats, methods, draws)
        #: By method: the error at the end, and its mean over the run. Unlike those of `scores` in
        #: a replay, its standard errors cover the queries too.
        self.two_errors = Spread(repeats, 2 * methods, draws=1)
        self.curves, self.shown = Spill(), Spill()
        self.query_ids: set[str] = set()
        #: Of each scenario.
        self.fingerprints: list[str] = []
        self.tied = self.pairs = 0
        #: How many runs had each caveat, by method and caveat.
        self.caveats: Counter[tuple[str, str]] = Counter()

    def add_all(self, outcomes: Iterable[tuple[str, Outcome]]) -> None:
        """Each comes with its scenario's key."""
        waiting = []
        for key, outcome in outcomes:
            waiting.append((key, outcome))
            if len(waiting) * outcome.scores[..., 0].size >= WAITING_ROWS:
                self._add(waiting)
                waiting = []
        if waiting:
            self._add(waiting)

    def _add(self, waiting: list[tuple[str, Outcome]]) -> None:
        """Outcomes of one shape are folded together, with the scenario as a further first axis."""
        curves, shown = [], []
        for _, group in groupby(waiting, lambda one: (one[1].truth.shape, one[1].shown.shape)):
            keys, outcomes = zip(*group, strict=True)
            self._fold(alike := Outcome(*map(np.array, zip(*outcomes, strict=True))))
            curves.append(self._curves(alike))
            shown.append(self._shown(keys, alike))
        self.curves.add(pl.concat(curves, rechunk=True))
        self.shown.add(pl.concat(shown, rechunk=True))

    def _fold(self, alike: Outcome) -> None:
        inputs = alike.names.shape[2]
        for column, spread in enumerate(self.scores.values()):
            spread.add(alike.scores[..., column].reshape(*alike.repeat.shape, -1))
        weights = np.column_stack([at_end(self.checkpoints), over_run(self.checkpoints)])
        two_errors = alike.scores[..., SCORES.index("error")] @ weights
        self.two_errors.add(two_errors.reshape(*alike.repeat.shape, -1))
        self.noise_floor.add(alike.noise_floor[:, :, None])
        self.input_share.add(alike.shown[..., :inputs].sum(axis=3) / self.plan.impressions)
        if self.squared_bias.draws:
            members = self.squared_bias.members.astype(float)
            peers = np.maximum(members.sum(axis=1) @ members - 1, 1)
            self.squared_bias.add(_squared_bias(alike, members, peers))
        for method, caveats in zip(self.methods, alike.caveats.T, strict=True):
            self.caveats.update((method, caveat) for caveat in caveats[caveats != ""].tolist())
        self.tied += int(alike.ties.sum())
        self.pairs += alike.names.size * (inputs - 1) // 2
        self.query_ids.update(alike.query.ravel().tolist())

    def _curves(self, alike: Outcome) -> pl.DataFrame:
        scores, queries = alike.scores.swapaxes(1, 2), alike.query.ravel().tolist()
        scenario, method, repeat, checkpoint = np.indices(scores.shape[:4]).reshape(4, -1)
        return pl.DataFrame(
            {
                "method": pl.Series(self.methods).gather(method),
                "query": pl.Series(queries).gather(scenario * self.plan.repeats + repeat),
                "repeat": repeat,
                "checkpoint": self.checkpoints[checkpoint],
                **dict(zip(SCORES, scores.reshape(-1, len(SCORES)).T, strict=True)),
                "noise_floor": alike.noise_floor[scenario, repeat],
            },
            nan_to_null=True,
        )

    def _shown(self, keys: Sequence[str], alike: Outcome) -> pl.DataFrame:
        """Where any ranking may be shown, one last row stands for all but the inputs."""
        queries, inputs = [*map(self._queries.get, keys)], alike.names.shape[2]
        rows = len(queries[0].candidates) if queries[0] and not self.free else inputs + 1
        known = inputs if self.free else rows
        samples = np.full((3, *alike.shown.shape[:3], rows), np.nan)
        samples[0] = alike.shown[..., :rows] / self.plan.impressions
        samples[1, ..., :inputs], samples[2, ..., :inputs] = (
            alike.estimates,
            alike.truth[:, :, None],
        )
        by_repeat = samples.swapaxes(1, 2).reshape(3, self.plan.repeats, -1)
        means = [x for one in by_repeat for x in (one.mean(axis=0), standard_error(one))]
        figures = (name + end for name in ("share", "estimate", "truth") for end in ("", "_se"))
        scenario, method, row = np.indices((len(keys), len(self.methods), rows)).reshape(3, -1)

        def column(lists: Iterable[Sequence[Any]], kind: pa.DataType) -> pl.Series:
            padded = [x for one in lists for x in [*one[:known], *[None] * rows][:rows]]
            return pl.Series(pa.array(padded, kind)).gather(scenario * rows + row)

        return pl.DataFrame(
            {
                "method": pl.Series(self.methods).gather(method),
                "query": pl.Series(keys).gather(scenario),
                "name": column(alike.names[:, 0].tolist(), pa.string()),
                "items": column(
                    (q.candidates if q else () for q in queries), pa.list_(pa.string())
                ),
                "logged": column((q.impressions if q else () for q in queries), pa.int64()),
                **dict(zip(figures, means, strict=True)),
            },
            nan_to_null=True,
        )
