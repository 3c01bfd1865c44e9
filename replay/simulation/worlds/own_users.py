"""A simulation whose users are a plain Python class."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from replay.arrays import Flags, Floats
from replay.engine.environment import Environment, Scenario
from replay.errors import ReplayError
from replay.methods.comparison import Comparison, Impression, Ranking
from replay.simulation.worlds.users import SimulatedUsers, Values
from replay.system import own_code
from replay.system.files import digest

#: Each input ranking is sampled so often where the users give no truth, and so often otherwise.
FOR_THE_TRUTH, FOR_THE_CLICK_RATES = 20_000, 500


@dataclass(frozen=True)
class Item:
    """What a simulation knows of an item."""

    #: The chance of a click once it is looked at, and the mean and variance of a click's value.
    attraction: float
    mean: float
    variance: float
    _values: Values = field(repr=False)
    _number: int = field(repr=False)

    def draw(self, rng: Generator) -> float:
        """The value of one click."""
        return float(self._values.draw(self._number, rng))


class OwnUsers(Protocol):
    """Users of your own, for `simulate`. Each method meets a fresh copy of them.

    If the class also defines `value(ranking)`, that is a ranking's true mean value. Otherwise the
    truth is found by sampling.
    """

    def start(self, items: dict[str, Item], rng: Generator) -> None:
        """Begin a repeat, with the simulation's items by name."""

    def answer(self, ranking: Ranking, rng: Generator) -> tuple[Sequence[bool], Sequence[float]]:
        """By position: whether it is clicked, and the click's value."""


def adopt(given: Any) -> OwnUsers:
    """From an instance, a class that takes no arguments, or `FILE.py:CLASS`."""
    if isinstance(given, str):
        given = own_code.load(f"Users {given!r}", given)
    given = own_code.instance_of("OwnUsers", given)
    if not callable(getattr(given, "answer", None)):
        raise ReplayError(
            f"Users {own_code.name_of(given)!r} lack answer(ranking, rng), which returns the "
            "clicks and the values by position. docs/extend.md has an example."
        )
    return given


class Answering:
    """Translates between item numbers and names, and checks all that the users return."""

    def __init__(self, users: OwnUsers, comparison: Comparison) -> None:
        self.what, self.comparison = f"Users {own_code.name_of(users)!r}", comparison
        self.users = own_code.call(self.what, copy.deepcopy, users)
        self.rows = {comparison.named(one): row for row, one in enumerate(comparison.inputs)}

    def fresh(self) -> "Answering":
        return Answering(self.users, self.comparison)

    def respond(self, ranking: Ranking, rng: Generator) -> tuple[Flags, Floats]:
        returned = own_code.call(self.what, self.users.answer, ranking, rng)
        try:
            table = np.array(returned, float)
        except (TypeError, ValueError):
            table = np.empty(0)
        if table.shape != (2, len(ranking)) or not np.isfinite(table).all():
            raise ReplayError(
                f"{self.what} answered {returned!r}. answer() must return two lists, of "
                f"{len(ranking)} clicks and of {len(ranking)} finite values."
            )
        clicked = table[0] != 0
        return clicked, table[1] * clicked

    def arrive(self, impression: Impression, rng: Generator) -> None:
        pass

    def answer(self, impression: Impression, rng: Generator) -> int:
        ranking = self.comparison.named(impression.items)
        impression.clicked[:], impression.values[:] = self.respond(ranking, rng)
        return self.rows.get(ranking, len(self.comparison.inputs))

    def true_value(self, ranking: Ranking) -> float:
        users: Any = self.users
        value = own_code.call(self.what, users.value, ranking)
        if not isinstance(value, int | float | np.number) or not np.isfinite(value):
            raise ReplayError(f"{self.what} gave the value {value!r}. Return one finite number.")
        return float(value)


class WithOwnUsers:
    """A simulation's items and rankings, shown to other users."""

    def __init__(self, scenario: Scenario, users: OwnUsers) -> None:
        self.scenario, self.users, self.key = scenario, users, scenario.key
        self.fingerprint = digest(scenario.fingerprint, own_code.fingerprint(users, ["answer"]))
        self.is_sampled = not hasattr(users, "value")

    def _started(self, world: Environment, rng: Generator) -> Answering:
        usual, answering = world.users, Answering(self.users, world.comparison)
        assert isinstance(usual, SimulatedUsers)
        known = np.column_stack([usual.attraction, world.item_mean, world.item_variance]).tolist()
        items = {
            name: Item(known[number][0], known[number][1], known[number][2], usual.values, number)
            for number, name in enumerate(world.comparison.items)
        }
        if hasattr(answering.users, "start"):
            own_code.call(answering.what, answering.users.start, items, rng)
        return answering

    def unscored_world(self, rng: Generator, repeat: int = 0) -> Environment:
        """A world that these users answer in, without the cost of finding their truth."""
        world = self.scenario.environment(rng, repeat)
        return replace(
            world, users=self._started(world, np.random.default_rng(rng.integers(2**63)))
        )

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        world = self.unscored_world(rng, repeat)
        answering = world.users
        assert isinstance(answering, Answering)
        count = FOR_THE_TRUTH if self.is_sampled else FOR_THE_CLICK_RATES
        truth, rates = [], []
        for ranking in map(world.comparison.named, world.comparison.inputs):
            users, own_rng = answering.fresh(), np.random.default_rng(rng.integers(2**63))
            clicked, values = np.mean([users.respond(ranking, own_rng) for _ in range(count)], 0)
            truth.append(values.sum() if self.is_sampled else answering.true_value(ranking))
            rates.append(clicked)
        return replace(
            world,
            truth=np.array(truth),
            pool_truth=np.array(truth),
            click_probability=np.array(rates),
        )
