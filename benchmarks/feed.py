"""A synthetic A/B log of a personalised feed, in which no query repeats.

Two rankers sort each request's candidates by noisy scores. Most of the noise is common to both, so
their lists are alike. Users are assigned to a ranker, and some use the feed far more than others.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

from replay.ingest.formats.tables import SYNTHETIC
from replay.simulation.worlds.demo_shop import as_table

ITEMS, CANDIDATES, DEPTH = 2_000, 14, 10
RANKERS = ("control", "treatment")


@dataclass(frozen=True)
class Feed:
    requests: int = 300_000
    users: int = 60_000
    #: The treatment's share of the users.
    share: float = 0.5
    #: How much more the treatment heeds an item's value than the control does.
    for_value: float = 0.15
    #: The spread of each ranker's own noise.
    noise: float = 0.08
    #: Whether users leave at their first click. If not, they examine position k with chance 1 / k.
    cascade: bool = False

    def tables(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame, dict[str, float]]:
        """The log, both rankers' lists for every request, and each ranker's true value."""
        rng, size = np.random.default_rng(seed), self.requests
        appeal, worth = rng.normal(0, 0.5, (2, ITEMS))
        activity, pace = rng.lognormal(0, [[1.0], [0.3]], (2, self.users))
        user = rng.choice(self.users, size, p=activity / activity.sum())
        arm = (rng.random(self.users) < self.share).astype(int)[user]
        steps = rng.integers(1, ITEMS // CANDIDATES, (size, CANDIDATES)).cumsum(axis=1)
        items = (steps + rng.integers(ITEMS, size=(size, 1))) % ITEMS
        liking = appeal[items] + rng.normal(0, 0.3, items.shape)
        attraction, mean = np.minimum(0.15 * np.exp(liking), 0.9), 30 * np.exp(worth[items])
        mean *= pace[user, None]
        score = liking + 0.5 * worth[items] + rng.normal(0, 0.4, items.shape)
        scores = score + rng.normal(0, self.noise, (2, *items.shape))
        scores[1] += self.for_value * worth[items]
        orders = np.argsort(-scores, axis=2)[:, :, :DEPTH]
        lists, chance, mean = (
            np.take_along_axis(x[None], orders, 2) for x in (items, attraction, mean)
        )
        shown = arm, np.arange(size)
        if self.cascade:
            attracted = rng.random((size, DEPTH)) < chance[shown]
            clicked = attracted & (attracted.cumsum(axis=1) == 1)
            chance = chance * np.cumprod(1 - chance, axis=2) / (1 - chance)
        else:
            chance = chance / np.arange(1, DEPTH + 1)
            clicked = rng.random((size, DEPTH)) < chance[shown]
        dwell = np.round(clicked * mean[shown] * rng.lognormal(-0.32, 0.8, clicked.shape), 1)
        request, names = np.arange(1, size + 1), pl.Series(RANKERS)
        log = as_table(
            {"impression": request, "query": request, "user": user, "ranker": names.gather(arm)}
            | {"items": lists[shown], "clicked": clicked, "dwell": dwell}
        )
        inputs = as_table(
            {"impression": np.tile(request, 2), "ranker": names.gather(np.repeat([0, 1], size))}
            | {"items": lists.reshape(-1, DEPTH)}
        )
        truth = dict(zip(RANKERS, (chance * mean).sum(axis=2).mean(axis=1).tolist(), strict=True))
        return log, inputs, truth

    def write(self, log: Path, inputs: Path, seed: int) -> None:
        """As Parquet files that say they are synthetic."""
        for frame, path in zip(self.tables(seed)[:2], (log, inputs), strict=True):
            pq.write_table(frame.to_arrow().replace_schema_metadata({SYNTHETIC: b"true"}), path)
