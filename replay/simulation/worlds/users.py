"""Simulated users. The user models are settings of one walk down the ranking."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats, Items
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled


class Behaviour(NamedTuple):
    #: By position: the chance of looking at the item, and the factor on a click's value.
    look: Floats
    fade: Floats
    #: By item: the chance of leaving after a click on it.
    satisfaction: Floats
    #: The chance that a user who is not satisfied goes on to the next position.
    patience: float
    #: By item: its topic, and the factor that it puts on the attraction and value of the next item.
    topic: Counts
    halo: Floats
    #: Each click multiplies the chance of every later one by this.
    fatigue: float = 1.0
    #: The factor on the value of an item that is below another of its topic.
    redundancy: float = 1.0
    #: Whether the user weighs all items against each other, and clicks at most one.
    chooses: bool = False


def cascade(items: int, depth: int, rng: Generator) -> Behaviour:
    """The paper's users, who read from the top and leave at their first click."""
    topic, halo = np.zeros(items, np.int64), np.ones(items)
    return Behaviour(np.ones(depth), np.ones(depth), np.ones(items), 1.0, topic, halo)


def pbm(items: int, depth: int, rng: Generator) -> Behaviour:
    """Position k is examined with probability 1 / k, whatever else is clicked."""
    look = 1 / np.arange(1.0, depth + 1)
    return cascade(items, depth, rng)._replace(look=look, satisfaction=np.zeros(items))


def dbn(items: int, depth: int, rng: Generator) -> Behaviour:
    """A click satisfies with the item's own probability. One in ten gives up at each step."""
    return cascade(items, depth, rng)._replace(satisfaction=rng.random(items), patience=0.9)


def fading(items: int, depth: int, rng: Generator) -> Behaviour:
    """Cascade clicks, whose value shrinks by 15% with each position."""
    return cascade(items, depth, rng)._replace(fade=np.power(0.85, np.arange(depth)))


def onward(items: int, depth: int, rng: Generator) -> Behaviour:
    """Each click halves the chance of every later one."""
    return cascade(items, depth, rng)._replace(satisfaction=np.zeros(items), fatigue=0.5)


def rival(items: int, depth: int, rng: Generator) -> Behaviour:
    """One choice: an item with weight 3 × attraction / position^0.7, or none with weight 1."""
    look = 3 / np.arange(1.0, depth + 1) ** 0.7
    return cascade(items, depth, rng)._replace(look=look, chooses=True)


def redundant(items: int, depth: int, rng: Generator) -> Behaviour:
    """Onward clicks. An item is worth half below another of its topic, of which there are two."""
    return onward(items, depth, rng)._replace(topic=rng.integers(2, size=items), redundancy=0.5)


def halo(items: int, depth: int, rng: Generator) -> Behaviour:
    """Position-based clicks. An item changes the next one's attraction and value by up to 30%."""
    return pbm(items, depth, rng)._replace(halo=rng.uniform(0.7, 1.3, items))


#: Takes the numbers of items and of positions.
UserModel = Callable[[int, int, Generator], Behaviour]
USERS: dict[str, UserModel] = {
    user.__name__: user for user in (cascade, pbm, dbn, fading, onward, rival, redundant, halo)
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
    #: If above 0, an amount is the mean of a log-normal draw with this σ.
    sigma: float = 0.0

    def draw(self, item: int, rng: Generator) -> float:
        if rng.random() >= self.chance[item]:
            return 0.0
        start, size = self.start[item], self.stop[item] - self.start[item]
        amount = self.amounts[start + int(rng.random() * size) if size > 1 else start]
        if self.sigma > 0:
            return amount * math.exp(self.sigma * (rng.standard_normal() - self.sigma / 2))
        return amount * rng.standard_exponential() if self.exponential else amount


@compiled
class SimulatedUsers(NamedTuple):
    inputs: Items
    attraction: Floats
    values: Values
    behaviour: Behaviour

    def arrive(self, impression: Impression, rng: Generator) -> None:
        pass

    def answer(self, impression: Impression, rng: Generator) -> int:
        impression.clicked[:] = False
        impression.values[:] = 0.0
        if self.behaviour.chooses:
            self.pick(impression, rng)
        else:
            self.walk(impression, rng)
        row = 0
        while row < len(self.inputs) and not impression.shows(self.inputs[row]):
            row += 1
        return row

    def walk(self, impression: Impression, rng: Generator) -> None:
        behaviour, energy = self.behaviour, 1.0
        for position in range(len(impression.items)):
            if rng.random() < energy * self.pull(impression.items, position):
                self.click(impression, position, rng)
                energy *= behaviour.fatigue
                if rng.random() < behaviour.satisfaction[impression.items[position]]:
                    break
            if behaviour.patience < 1 and rng.random() >= behaviour.patience:
                break

    def pick(self, impression: Impression, rng: Generator) -> None:
        total = 1.0
        for position in range(len(impression.items)):
            total += self.pull(impression.items, position)
        left = rng.random() * total
        for position in range(len(impression.items)):
            left -= self.pull(impression.items, position)
            if left < 0:
                self.click(impression, position, rng)
                break

    def pull(self, ranking: Items, position: int) -> float:
        above = self.behaviour.halo[ranking[position - 1]] if position else 1.0
        return self.behaviour.look[position] * self.attraction[ranking[position]] * above

    def click(self, impression: Impression, position: int, rng: Generator) -> None:
        behaviour, ranking = self.behaviour, impression.items
        worth = behaviour.fade[position] * (
            behaviour.halo[ranking[position - 1]] if position else 1
        )
        for above in range(position if behaviour.redundancy != 1 else 0):
            if behaviour.topic[ranking[above]] == behaviour.topic[ranking[position]]:
                worth *= behaviour.redundancy
                break
        impression.clicked[position] = True
        impression.values[position] = worth * self.values.draw(ranking[position], rng)


def expected_clicks(users: SimulatedUsers, rankings: Items | Counts) -> tuple[Floats, Floats]:
    """By ranking and position: the exact chance of a click, and the factor on its value."""
    behaviour, depth = users.behaviour, rankings.shape[1]
    above = np.column_stack([np.ones(len(rankings)), behaviour.halo[rankings[:, :-1]]])
    topics = behaviour.topic[rankings]
    repeats = np.tril(topics[:, :, None] == topics[:, None], -1).any(axis=2)
    worth = behaviour.fade * above * np.where(repeats, behaviour.redundancy, 1.0)
    pull = behaviour.look * users.attraction[rankings] * above
    if behaviour.chooses:
        return pull / (1 + pull.sum(axis=1, keepdims=True)), worth
    # The chance of reaching a position, by the number of clicks so far.
    reached, energy = np.eye(1, depth), behaviour.fatigue ** np.arange(depth)
    chance = np.zeros(rankings.shape)
    for position in range(depth):
        clicks = reached * np.minimum(pull[:, position, None] * energy, 1.0)
        chance[:, position] = clicks.sum(axis=1)
        stay = clicks * (1 - behaviour.satisfaction[rankings[:, position], None])
        reached = (reached - clicks + np.roll(stay, 1, axis=1)) * behaviour.patience
    return chance, worth
