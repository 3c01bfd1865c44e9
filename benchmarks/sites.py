"""Synthetic sites, whose users both write logs and take part in live tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.engine.ab_tests import ab_test
from replay.engine.environment import Environment
from replay.evaluation.selection.loading import Logged
from replay.methods.comparison import Comparison, Impression
from replay.methods.sums import Sums
from replay.simulation.worlds.forecast import write_log
from replay.simulation.worlds.simulated import Catalogue, simulated_world, single_amounts
from replay.simulation.worlds.users import USERS, Behaviour, UserModel

#: A click's value is log-normal about its item's mean, with this σ. So are the items' means.
SIGMA, BETWEEN_ITEMS = 0.8, 0.4
#: Users who return keep a share of their clicks that is beta-distributed with these parameters, and
#: read at a pace of their own, which is log-normal with this σ.
KEENNESS, PACE = (2.0, 2.0), 0.3


def fading(share: float) -> UserModel:
    """Cascade users, whose values fall by a share with each position."""

    def model(items: int, depth: int, rng: Generator) -> Behaviour:
        return USERS["cascade"](items, depth, rng)._replace(fade=np.power(1 - share, range(depth)))

    return model


@dataclass(frozen=True)
class Topic:
    """One query and its users."""

    world: Environment
    #: Its share of the traffic, where a usual query has 1.
    traffic: int = 1
    #: How often each user sees the query. They keep their ranking.
    visits: int = 1
    #: Whether those users differ from each other.
    differ: bool = True

    @property
    def truth(self) -> Floats:
        share = KEENNESS[0] / sum(KEENNESS) if self.visits > 1 and self.differ else 1.0
        return self.world.truth * share

    def logged(self, users: Counts, rng: Generator) -> Logged:
        """A log with so many users of each of the first candidates."""
        comparison = self.world.comparison
        logged = Logged.empty(users * self.visits, comparison.depth)
        candidates = comparison.candidates[: len(users)]
        write_log(self.world.users, candidates, logged, Impression.empty(comparison.depth), rng)
        user = np.arange(len(logged.user)) // self.visits
        if self.visits > 1 and self.differ:
            keenness = rng.beta(*KEENNESS, users.sum())[user, None]
            pace = rng.lognormal(-(PACE**2) / 2, PACE, users.sum())[user, None]
            logged.clicked[...] &= rng.random(logged.clicked.shape) < keenness
            logged.values[...] *= logged.clicked * pace
        return logged._replace(user=user.astype(np.uint64))

    def sums(self, logged: Logged) -> Sums:
        firsts = np.arange(len(logged.user)) % self.visits == 0
        return logged.units(firsts, len(self.truth)).sums()

    def ab_test(self, sizes: Counts, rng: Generator) -> Sums:
        """The sums of a live A/B test at each of the rising sizes."""
        if self.visits == 1:
            return ab_test(self.world, sizes, rng, rng, np.zeros(1, bool))
        even = np.full(len(self.truth), 1 / len(self.truth))
        users = rng.multinomial(np.diff(sizes // self.visits, prepend=0), even)
        return Sums(np.cumsum([self.sums(self.logged(n, rng)).products for n in users], axis=0))


def topic(
    name: str,
    users: UserModel,
    rng: Generator,
    rankings: Counts | None = None,
    items: int = 5,
    buying: float = 1.0,
    appeal: float = 1.0,
) -> Topic:
    """Unless its `rankings` are given, it has three of three items, and any ordering of their items
    is a candidate. A share `buying` of the clicks has a value, and `appeal` scales the clicks."""
    inputs = rng.permutation([*permutations(range(items), 3)])[:3] if rankings is None else rankings
    mean = rng.lognormal(0, BETWEEN_ITEMS, items)
    catalogue = Catalogue(
        names=[f"{name}-{item}" for item in range(items)],
        attraction=appeal * rng.uniform(0.05, 0.45, items),
        values=single_amounts(mean, np.full(items, buying), False)._replace(sigma=SIGMA),
        mean=mean * buying,
        variance=mean**2 * buying * (np.exp(SIGMA**2) - buying),
        predicted_variance=np.zeros(items),
    )
    world = simulated_world(name, catalogue, {f"r{n}": r for n, r in enumerate(inputs)}, users, rng)
    own = world.comparison
    named = [*map(own.named, own.inputs)]
    others = [r for r in permutations(own.items, 3) if r not in named] if rankings is None else []
    return Topic(replace(world, comparison=Comparison.of(named, others)))


def site(queries: int, seed: int, make: Callable[[int, str, Generator], Topic]) -> list[Topic]:
    """`make` gets each query's number, its name and a generator."""
    rng = np.random.default_rng(seed)
    return [make(number, f"q{number:03d}", rng) for number in range(queries)]


def as_frame(topics: list[Topic], logs: list[Logged], rng: Generator) -> pl.DataFrame:
    """A row for each impression. Users arrive in a random order, each with all of their visits."""
    frames, first = [], 0
    for one, logged in zip(topics, logs, strict=True):
        comparison, count = one.world.comparison, len(logged.user)
        arrival = first + rng.permutation(count // one.visits)[logged.user] * one.visits
        names = pl.Series([[*comparison.named(ranking)] for ranking in comparison.candidates])
        columns = {
            "impression": arrival + np.arange(count) % one.visits,
            "user": arrival,
            "query": one.world.query,
            "items": names.gather(logged.candidate),
            "clicked": pl.Series(logged.clicked).arr.to_list(),
            "value": pl.Series(logged.values).arr.to_list(),
        }
        frames.append(pl.DataFrame(columns).drop([] if one.visits > 1 else "user"))
        first += count
    return pl.concat(frames)
