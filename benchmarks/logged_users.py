"""Synthetic users who both write a log and take part in live runs, so that the two can be compared.

Each query has four items, and three input rankings of three. Every ranking of three is logged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import polars as pl
from numpy.random import Generator

from benchmarks.running import simulated
from replay.engine.environment import Environment
from replay.engine.run_settings import RunSettings
from replay.evaluation.selection.loading import Logged
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.methods.comparison import Impression
from replay.results.record import Summary
from replay.simulation.worlds.forecast import write_log
from replay.simulation.worlds.simulated import Catalogue, simulated_world, single_amounts
from replay.simulation.worlds.users import USERS, Behaviour
from replay.system.files import digest

ITEMS, DEPTH, INPUTS = 4, 3, 3
#: Impressions of each input ranking and of each other one: like the paper's log, and like Yandex.
SIZES = {"large": (6_600, 230), "small": (300, 60)}
METHODS, IMPRESSIONS = ("ab", "dirv", "contrast"), 4_000
#: A click's value is log-normal about its item's mean, with this σ.
SIGMA = 0.8


def _fading(items: int, depth: int, rng: Generator) -> Behaviour:
    return USERS["fading"](items, depth, rng)._replace(fade=np.power(0.75, np.arange(depth)))


#: Here values fade by a quarter with each position.
KINDS = USERS | {"fading": _fading}


@dataclass(frozen=True)
class Topic:
    key: str
    fingerprint: str
    fixed: Environment

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        return self.fixed


def _topic(name: str, kind: str, seed: int, rng: Generator) -> Topic:
    while True:
        rankings = rng.permutation([*permutations(range(ITEMS), DEPTH)])[:INPUTS]
        if len(np.unique(rankings)) == ITEMS:
            break
    mean = rng.lognormal(0, 0.4, ITEMS)
    catalogue = Catalogue(
        names=[f"{name}-{item}" for item in range(ITEMS)],
        attraction=rng.uniform(0.05, 0.45, ITEMS),
        values=single_amounts(mean, np.ones(ITEMS), False)._replace(sigma=SIGMA),
        mean=mean,
        variance=mean**2 * np.expm1(SIGMA**2),
        predicted_variance=np.zeros(ITEMS),
    )
    named = {f"r{number}": ranking for number, ranking in enumerate(rankings)}
    return Topic(
        name, digest(name, kind, seed), simulated_world(name, catalogue, named, KINDS[kind], rng)
    )


def topics(kind: str, seed: int, queries: int = 30) -> list[Topic]:
    rng = np.random.default_rng(seed)
    return [_topic(f"q{number:03d}", kind, seed, rng) for number in range(queries)]


def log_of(users: list[Topic], size: str, seed: int) -> pl.DataFrame:
    rng, frames = np.random.default_rng([seed, 1]), list[pl.DataFrame]()
    for topic in users:
        comparison = topic.fixed.comparison
        inputs = [*map(tuple, comparison.inputs.tolist())]
        others = [r for r in permutations(range(ITEMS), DEPTH) if r not in inputs]
        rankings, counts = (
            np.array(inputs + others, np.uint32),
            np.repeat(SIZES[size], [INPUTS, len(others)]),
        )
        shape = (counts.sum(), DEPTH)
        logged = Logged.empty(counts, DEPTH)
        write_log(topic.fixed.users, rankings, logged, Impression.empty(DEPTH), rng)
        columns = {
            "impression": np.repeat(rng.permutation(shape[0]) + len(frames) * shape[0], DEPTH),
            "query": topic.key,
            "position": np.tile(np.arange(DEPTH), shape[0]),
            "item": pl.Series(comparison.items).gather(np.repeat(rankings, counts, 0).ravel()),
            "clicked": logged.clicked.ravel(),
            "value": logged.values.ravel(),
        }
        frames.append(pl.DataFrame(columns))
    return pl.concat(frames)


def live(users: list[Topic], repeats: int, methods: Sequence[str] = METHODS) -> Summary:
    """What the methods really do with these users."""
    plan = RunSettings(tuple(resolve(methods)), IMPRESSIONS, repeats, 0, Options())
    return simulated(plan, users)
