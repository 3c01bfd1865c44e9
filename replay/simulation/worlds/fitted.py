"""Fitted users: they answer any ranking afresh, as the log's own users would."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled, inline
from replay.simulation.fitting.contexts import IF_CLICKED, IF_PASSED, STATES
from replay.simulation.fitting.counts import Scale
from replay.simulation.fitting.residuals import Residuals


@inline
def extended(key: int, item: int) -> int:
    """A ranking's hash, with one more item. It takes arrays too."""
    return (key * 1_000_003 + (item + 1) * 48_271) % 2_147_483_647


def hashes(rankings: Counts) -> Counts:
    keys = np.zeros(len(rankings), np.int64)
    for items in rankings.T.astype(np.int64):
        keys = extended(keys, items)  # type: ignore[arg-type,assignment]
    return keys


class Known(NamedTuple):
    """The rankings that have factors of their own, in the order of their hashes."""

    keys: Counts
    #: The factors on clicks and on values.
    factors: Floats
    #: The input ranking's row or, for others, one past the last.
    rows: Counts
    other_row: int

    @staticmethod
    def of(rankings: Counts, factors: Floats, inputs: int) -> "Known":
        """`rankings` starts with the inputs. Of two that are equal, the first counts."""
        keys, first = np.unique(hashes(rankings), return_index=True)
        return Known(keys, factors[first], np.minimum(first, inputs), inputs)


@compiled
class FittedUsers(NamedTuple):
    #: By item.
    attraction: Floats
    mean: Floats
    #: Factors on a click by position and state, and on its value by position and setting.
    look: Floats
    worth: Floats
    known: Known
    #: Factors for all other rankings, which pick theirs by hash.
    spare: Floats
    residuals: Residuals
    scale: Scale

    def arrive(self, impression: Impression, rng: Generator) -> None:
        pass

    def answer(self, impression: Impression, rng: Generator) -> int:
        depth, key, known = len(impression.items), 0, self.known
        for position in range(depth):
            key = extended(key, int(impression.items[position]))
        place = min(int(np.searchsorted(known.keys, key)), len(known.keys) - 1)
        is_known = known.keys[place] == key
        factors = known.factors[place] if is_known else self.spare[key % len(self.spare)]
        state, first, last = 0, depth, 0
        for position in range(depth):
            chance = factors[0] * self.attraction[impression.items[position]]
            clicked = rng.random() < chance * self.look[position, state]
            impression.clicked[position], impression.values[position] = clicked, 0.0
            state = IF_CLICKED[state] if clicked else IF_PASSED[state]
            if clicked:
                first, last = min(first, position), position
        for position in range(first, last + 1):
            if impression.clicked[position]:
                item = impression.items[position]
                worth = self.worth[position, 2 * (position > first) + (position < last)]
                amount = factors[1] * self.mean[item] * worth * self.residual(item, rng)
                impression.values[position] = self.scale.floor + self.scale.unit * amount
        return known.rows[place] if is_known else known.other_row

    def residual(self, item: int, rng: Generator) -> float:
        common, own, start = self.residuals
        draw, size = rng.random(), start[item + 1] - start[item]
        return own[start[item] + int(draw * size)] if size else common[int(draw * len(common))]


def expected(
    attraction: Floats, mean: Floats, look: Floats, worth: Floats, scale: Scale
) -> tuple[Floats, Floats]:
    """Each ranking's exact value, and its chance of a click by position.

    `attraction` and `mean` are by ranking and position, with the ranking's own factors in them.
    """
    count, depth = attraction.shape
    chance = np.minimum(attraction[:, :, None] * look, 1.0)
    # By position and state, the chance of no click from there on.
    quiet = np.ones((count, depth + 1, STATES))
    for position in reversed(range(depth)):
        quiet[:, position] = (1 - chance[:, position]) * quiet[:, position + 1, IF_PASSED]
    passing, clicking = np.eye(STATES)[IF_PASSED], np.eye(STATES)[IF_CLICKED]
    before, reached = 2 * (np.arange(STATES) > 0), np.eye(1, STATES)
    amount, clicks = np.zeros(count), np.zeros((count, depth))
    for position in range(depth):
        clicked, is_last = reached * chance[:, position], quiet[:, position + 1, IF_CLICKED]
        factor = is_last * worth[position, before] + (1 - is_last) * worth[position, before + 1]
        amount += mean[:, position] * (clicked * factor).sum(axis=1)
        clicks[:, position] = clicked.sum(axis=1)
        reached = clicked @ clicking + (reached - clicked) @ passing
    return scale.floor * clicks.sum(axis=1) + scale.unit * amount, clicks
