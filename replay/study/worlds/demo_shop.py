"""A synthetic A/B log of a shop, with a catalogue, users who return and rare purchases.

An item has an appeal, which brings clicks, and a worth, which brings value. Each is partly the
item's own and partly personal. Both rankers know the two, and the new one heeds appeal more.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.ingest.formats.tables import SYNTHETIC
from replay.methods.comparison import Impression
from replay.study.selection.loading import Logged
from replay.study.worlds.forecast import write_log
from replay.study.worlds.simulated import single_amounts
from replay.study.worlds.users import USERS, Behaviour, SimulatedUsers, expected_clicks, pbm

ITEMS, QUERIES, CANDIDATES, DEPTH = 3_000, 1_500, 14, 8
RANKERS = ("old", "new")
#: The weights of an item's own part and of the personal one. Their squares add up to 1.
OWN, PERSONAL = 0.8, 0.6
#: The share of clicks that lead to a purchase.
CONVERSION = 0.03
FIRST_DAY = np.datetime64("2024-03-04", "s")


def _fading_pbm(items: int, depth: int, rng: Generator) -> Behaviour:
    """Position-based clicks, whose value shrinks by a tenth with each position."""
    return pbm(items, depth, rng)._replace(fade=np.power(0.9, np.arange(depth)))


#: Users with a `budget` click as `pbm` users do, and spend the same whatever they are shown.
SHOPPERS: dict[str, Callable[..., Behaviour]] = USERS | {"fading-pbm": _fading_pbm, "budget": pbm}


class Scorer(NamedTuple):
    """A ranker, by the weights that it gives to appeal, to worth and to noise of its own."""

    appeal: float
    worth: float = 1.0
    noise: float = 0.0


class Generated(NamedTuple):
    log: pl.DataFrame
    #: Both rankers' lists for every request.
    lists: pl.DataFrame
    #: The new ranker's true lift per impression of the test, in revenue and in dwell alike.
    lift: float
    #: The proposals' lists for every request, and their true lifts by name.
    proposed: pl.DataFrame | None = None
    proposed_lifts: Mapping[str, float] = MappingProxyType({})
    #: By request and position: the shown item's place in its ranker's whole order, from 0.
    ranks: Counts | None = None


@dataclass(frozen=True)
class ShopTest:
    users: int = 8_000
    requests_per_user: int = 8
    shoppers: str = "pbm"
    #: The σ of log value: between users, and between the clicks of one user on one item. The
    #: noisier values are, the more `decomposed` saves.
    user_spread: float = 0.5
    click_spread: float = 1.0
    #: The new ranker's share of the users.
    share: float = 0.5
    #: The weight of appeal in each ranker's score. That of worth is 1.
    appeal_weights: tuple[float, float] = (0.5, 0.7)
    #: The test's days, and those before it, on which everyone gets the old ranker.
    days: int = 14
    history_days: int = 0
    #: For users with a `budget`: the share of a ranker's lift that they do spend.
    pass_through: float = 0.0
    #: Rankers that no user sees.
    proposals: Mapping[str, Scorer] = field(default_factory=dict)
    #: The weight of each live ranker's own noise.
    noise: float = 0.0
    #: The share of the impressions that are shuffled, as `Trial` does it.
    explore: float = 0.0

    def generate(self, seed: int) -> Generated:
        rng = np.random.default_rng(seed)
        all_days = self.days + self.history_days
        size = self.users * self.requests_per_user * all_days // self.days
        spreads = [[0.8], [0.3], [self.user_spread]]
        activity, clickiness, spending = rng.lognormal(0, spreads, (3, self.users))
        user = rng.choice(self.users, size, p=activity / activity.sum())
        seconds = np.sort(rng.integers(-self.history_days * 86_400, self.days * 86_400, size))
        in_test = seconds >= 0
        arm = ((rng.random(self.users) < self.share)[user] & in_test).astype(int)

        query = rng.integers(QUERIES, size=size)
        catalogue = np.array([rng.choice(ITEMS, CANDIDATES, replace=False) for _ in range(QUERIES)])
        items = catalogue[query]
        appeal = OWN * rng.normal(size=ITEMS)[items] + PERSONAL * rng.normal(size=items.shape)
        worth = OWN * rng.normal(size=ITEMS)[items] + PERSONAL * rng.normal(size=items.shape)
        attraction = np.minimum(0.15 * np.exp(0.6 * appeal) * clickiness[user, None], 0.95)
        mean_value = np.exp(0.5 * worth) * spending[user, None]

        # Every candidate of every request is numbered as an item of its own.
        scorers = [Scorer(weight, noise=self.noise) for weight in self.appeal_weights]
        aside = np.random.default_rng([seed, 1])  # So that proposals leave the log as it is.
        orders = np.array(
            [_order(s, appeal, worth, aside) for s in (*scorers, *self.proposals.values())]
        )
        orders += CANDIDATES * np.arange(size)[:, None]
        lists = orders[:, :, :DEPTH]
        users = self._users(attraction.ravel(), mean_value.ravel(), rng)
        expected = np.array([_expected_totals(users, of_ranker) for of_ranker in lists])
        is_explored = aside.random(size) < self.explore
        keys = np.log(np.arange(1, CANDIDATES + 1)) - is_explored[:, None] * aside.gumbel(
            size=items.shape
        )
        ranks = np.argsort(keys)[:, :DEPTH]
        shown = np.take_along_axis(orders[arm, np.arange(size)], ranks, 1)
        logged = Logged.empty(np.ones(size, int), DEPTH)
        write_log(users, shown.astype(np.uint32), logged, Impression.empty(DEPTH), rng)
        values = logged.values
        if self.shoppers == "budget":
            of_user = np.array([np.bincount(user, one, self.users)[user] for one in expected])
            scale = self.pass_through + (1 - self.pass_through) * (of_user[0] / of_user)
            expected *= scale
            values = values * scale[arm, np.arange(size)][:, None]

        impression = np.arange(1, size + 1)
        names = pl.Series([*RANKERS, *self.proposals])
        columns: dict[str, Any] = {
            "impression": impression,
            "time": (FIRST_DAY + seconds).astype("datetime64[ms]"),
            "user": user,
            "ranker": names.gather(arm).scatter(np.flatnonzero(~in_test), None),
            "query": query,
            "items": items.ravel()[shown],
            "clicked": logged.clicked,
            "revenue": (values * (rng.random(values.shape) < CONVERSION)).round(2),
            "dwell": values.round(2),
        }
        if self.explore:
            columns["explored"] = is_explored
        offered = as_table(
            {
                "impression": np.tile(impression, len(lists)),
                "ranker": names.gather(np.repeat(range(len(lists)), size)),
                "items": items.ravel()[lists].reshape(-1, DEPTH),
            }
        )
        lifts = (expected[:, in_test].mean(axis=1) / expected[0, in_test].mean() - 1).tolist()
        live = len(RANKERS)
        return Generated(
            log=as_table(columns),
            lists=offered[: live * size],
            lift=lifts[1],
            proposed=offered[live * size :],
            proposed_lifts=dict(zip(self.proposals, lifts[live:], strict=True)),
            ranks=ranks,
        )

    def _users(self, attraction: Floats, mean_value: Floats, rng: Generator) -> SimulatedUsers:
        values = single_amounts(30 * mean_value, np.ones(len(mean_value)), exponential=False)
        values = values._replace(sigma=self.click_spread)
        behaviour = SHOPPERS[self.shoppers](len(attraction), DEPTH, rng)
        return SimulatedUsers(np.zeros((0, DEPTH), np.uint32), attraction, values, behaviour)

    def write(self, log: Path, lists: Path, seed: int, proposals: Path | None = None) -> None:
        """As Parquet files that say they are synthetic."""
        generated = self.generate(seed)
        files = {log: generated.log, lists: generated.lists}
        if proposals and generated.proposed is not None:
            files[proposals] = generated.proposed
        for path, frame in files.items():
            pq.write_table(frame.to_arrow().replace_schema_metadata({SYNTHETIC: b"true"}), path)


def _order(scorer: Scorer, appeal: Floats, worth: Floats, rng: Generator) -> Counts:
    scores = scorer.appeal * appeal + scorer.worth * worth
    if scorer.noise:
        scores += scorer.noise * rng.normal(size=scores.shape)
    return np.argsort(-scores, axis=1)


def _expected_totals(users: SimulatedUsers, rankings: Counts) -> Floats:
    chance, worth = expected_clicks(users, rankings)
    mean_value = (users.values.amounts * users.values.chance)[rankings]
    return (chance * worth * mean_value).sum(axis=1)


def as_table(columns: dict[str, Any]) -> pl.DataFrame:
    """A column with two axes becomes one of lists."""
    frame = pl.DataFrame(columns)
    arrays = [name for name, kind in frame.schema.items() if isinstance(kind, pl.Array)]
    return frame.with_columns(pl.col(arrays).arr.to_list())
