"""The demo's synthetic shop with its truth, and with other shoppers, budgets and exploring."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.simulation.worlds.demo_shop import CANDIDATES, DEPTH, LIVE, Requests
from replay.simulation.worlds.users import USERS, Behaviour, SimulatedUsers, expected_clicks, pbm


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
        rng, days = np.random.default_rng(seed), range(-self.history_days, self.days)
        size = self.users * self.requests_per_user * len(days) // self.days
        requests = Requests(rng, self.users, size, days, self.share, self.user_spread)
        user, arm, shape = requests.user, requests.arm, requests.items.shape
        aside = np.random.default_rng([seed, 1])  # So that proposals leave the log as it is.
        scorers = [Scorer(weight, noise=self.noise) for weight in self.appeal_weights]
        orders = [
            requests.order(appeal, worth, noise and noise * aside.normal(size=shape))
            for appeal, worth, noise in (*scorers, *self.proposals.values())
        ]
        shoppers = requests.shoppers(SHOPPERS[self.shoppers], self.click_spread, rng)
        expected = np.array([_expected_totals(shoppers, order[:, :DEPTH]) for order in orders])
        scale = np.ones_like(expected)
        if self.shoppers == "budget":
            of_user = np.array([np.bincount(user, one, self.users)[user] for one in expected])
            scale = self.pass_through + (1 - self.pass_through) * (of_user[0] / of_user)

        is_explored = aside.random(size) < self.explore
        keys = np.log(np.arange(1, CANDIDATES + 1)) - is_explored[:, None] * aside.gumbel(
            size=shape
        )
        ranks = np.argsort(keys)[:, :DEPTH]
        shown = np.take_along_axis(np.where(arm[:, None], orders[1], orders[0]), ranks, 1)
        log = requests.log(shoppers, shown, rng, scale[arm, np.arange(size), None])
        values = (expected * scale)[:, requests.seconds >= 0].mean(axis=1)
        _, lift, *lifts = (values / values[0] - 1).tolist()
        offered = requests.lists([*LIVE, *self.proposals], orders)
        return Generated(
            log=log.with_columns(explored=is_explored) if self.explore else log,
            lists=offered[: len(LIVE) * size],
            lift=lift,
            proposed=offered[len(LIVE) * size :],
            proposed_lifts=dict(zip(self.proposals, lifts, strict=True)),
            ranks=ranks,
        )


def _expected_totals(users: SimulatedUsers, rankings: Counts) -> Floats:
    chance, worth = expected_clicks(users, rankings)
    mean_value = (users.values.amounts * users.values.chance)[rankings]
    return (chance * worth * mean_value).sum(axis=1)
