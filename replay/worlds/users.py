"""Simulated users. The four user models are settings of one walk down the ranking."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.comparison import Counts, Floats, Impression, Items
from replay.compiled import compiled


class Behaviour(NamedTuple):
    #: By position: the chance of looking at the item, and the factor on a click's value.
    look: Floats
    fade: Floats
    #: By item: the chance of leaving after a click on it.
    satisfaction: Floats
    #: The chance that a user who is not satisfied goes on to the next position.
    patience: float


def cascade(items: int, depth: int, rng: Generator) -> Behaviour:
    """The paper's users, who read from the top and leave at their first click."""
    return Behaviour(np.ones(depth), np.ones(depth), np.ones(items), 1.0)


def pbm(items: int, depth: int, rng: Generator) -> Behaviour:
    """Position k is examined with probability 1 / k, whatever else is clicked."""
    return Behaviour(1 / np.arange(1.0, depth + 1), np.ones(depth), np.zeros(items), 1.0)


def dbn(items: int, depth: int, rng: Generator) -> Behaviour:
    """A click satisfies with the item's own probability. One in ten gives up at each step."""
    return Behaviour(np.ones(depth), np.ones(depth), rng.random(items), 0.9)


def fading(items: int, depth: int, rng: Generator) -> Behaviour:
    """Cascade clicks, whose value shrinks by 15% with each position."""
    return cascade(items, depth, rng)._replace(fade=np.power(0.85, np.arange(depth)))


USERS: dict[str, Callable[[int, int, Generator], Behaviour]] = {
    "cascade": cascade,
    "pbm": pbm,
    "dbn": dbn,
    "fading": fading,
}


@compiled
class Values(NamedTuple):
    """Each item's value distribution: one of its amounts, paid with some chance."""

    amounts: Floats
    #: Item d has amounts[start[d]:stop[d]].
    start: Counts
    stop: Counts
    chance: Floats
    #: Whether an amount is the mean of an exponential draw, and not the value itself.
    exponential: bool

    def draw(self, item: int, rng: Generator) -> float:
        if rng.random() >= self.chance[item]:
            return 0.0
        start, size = self.start[item], self.stop[item] - self.start[item]
        amount = self.amounts[start + int(rng.random() * size) if size > 1 else start]
        return amount * rng.standard_exponential() if self.exponential else amount


@compiled
class SimulatedUsers(NamedTuple):
    inputs: Items
    attraction: Floats
    values: Values
    behaviour: Behaviour

    def answer(self, impression: Impression, rng: Generator) -> int:
        look, fade, satisfaction, patience = self.behaviour
        impression.clicked[:] = False
        impression.values[:] = 0.0
        for position in range(len(impression.items)):
            item = impression.items[position]
            if rng.random() < look[position] * self.attraction[item]:
                impression.clicked[position] = True
                impression.values[position] = fade[position] * self.values.draw(item, rng)
                if rng.random() < satisfaction[item]:
                    break
            if patience < 1 and rng.random() >= patience:
                break
        row = 0
        while row < len(self.inputs) and not impression.shows(self.inputs[row]):
            row += 1
        return row


def click_probabilities(users: SimulatedUsers) -> Floats:
    """The exact chance of a click, by input ranking and position."""
    look, _, satisfaction, patience = users.behaviour
    if_reached = look * users.attraction[users.inputs]
    goes_on = (1 - if_reached * satisfaction[users.inputs]) * patience
    reached = np.ones_like(if_reached)
    reached[:, 1:] = np.cumprod(goes_on[:, :-1], axis=1)
    return reached * if_reached
