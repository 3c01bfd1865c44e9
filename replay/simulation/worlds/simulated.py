"""What the simulations share: from items and input rankings to a world with exact truth."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.engine.environment import Environment
from replay.errors import ReplayError, check_choice, check_count, check_number
from replay.methods.comparison import Comparison
from replay.simulation.worlds.users import USERS, SimulatedUsers, UserModel, Values, expected_clicks


@dataclass(frozen=True)
class Design:
    """The settings that every simulation has."""

    user: str = "cascade"
    depth: int = 10
    rankings: int = 5
    overlap: float = 0.4

    def __post_init__(self) -> None:
        check_choice("user model", self.user, USERS)
        check_count("--depth", self.depth, 1)
        check_count("--rankings", self.rankings, 2, 100)
        check_number("--overlap", self.overlap, 0, 1)

    @property
    def users(self) -> UserModel:
        return USERS[self.user]

    def check_items(self, items: int, source: str) -> None:
        if items < self.depth:
            raise ReplayError(
                f"{source} has {items} items, too few for a ranking of {self.depth}. Lower --depth."
            )


@dataclass(frozen=True)
class Catalogue:
    """The items of one simulated world."""

    names: list[str]
    attraction: Floats
    values: Values
    mean: Floats
    variance: Floats
    predicted_variance: Floats


def single_amounts(amounts: Floats, chance: Floats, exponential: bool) -> Values:
    start = np.arange(len(amounts))
    return Values(amounts, start, start + 1, chance, exponential)


def noisy_prediction(variance: Floats, rng: Generator) -> Floats:
    """The paper's stand-in for a regressor, where items have no features."""
    return variance * rng.uniform(0, 2, len(variance))


def overlapping_rankings(catalogue: Catalogue, design: Design, rng: Generator) -> dict[str, Counts]:
    """Rankings that share the best items and fill up at random, each in a random order."""
    shared = round(design.overlap * design.depth)
    best, rest = np.split(np.argsort(-catalogue.attraction * catalogue.mean, stable=True), [shared])
    return {
        f"r{number}": rng.permutation(
            np.append(best, rng.permutation(rest)[: design.depth - shared])
        )
        for number in range(1, design.rankings + 1)
    }


def compared(catalogue: Catalogue, rankings: dict[str, Counts]) -> tuple[Comparison, Counts]:
    """The comparison, and the place of each of its items in the catalogue."""
    names = catalogue.names
    comparison = Comparison.of(
        [tuple(names[item] for item in ranking.tolist()) for ranking in rankings.values()],
        predicted_variance=dict(zip(names, catalogue.predicted_variance.tolist(), strict=True)),
    )
    return comparison, np.array([names.index(name) for name in comparison.items])


def simulated_world(
    query: str, catalogue: Catalogue, rankings: dict[str, Counts], user: UserModel, rng: Generator
) -> Environment:
    comparison, used = compared(catalogue, rankings)
    values = catalogue.values
    users = SimulatedUsers(
        comparison.inputs,
        catalogue.attraction[used],
        values._replace(
            start=values.start[used], stop=values.stop[used], chance=values.chance[used]
        ),
        user(len(used), comparison.depth, rng),
    )
    (probability, worth), mean = expected_clicks(users, comparison.inputs), catalogue.mean[used]
    truth = (probability * worth * mean[comparison.inputs]).sum(axis=1)
    variance = catalogue.variance[used]
    return Environment(
        query, tuple(rankings), comparison, users, truth, truth, probability, mean, variance
    )
