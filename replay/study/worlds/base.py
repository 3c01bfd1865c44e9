"""What the engine asks of a world."""

import math
from dataclasses import dataclass
from typing import Protocol

from numpy.random import Generator

from replay.arrays import Floats
from replay.methods.comparison import Comparison, Impression
from replay.methods.sums import Units


class Users(Protocol):
    """The compiled part of a world."""

    def arrive(self, impression: Impression, rng: Generator) -> None:
        """Fill in the next query, if there are several."""

    def answer(self, impression: Impression, rng: Generator) -> int:
        """Fill in clicks and values. Returns the candidate's row, or one past the last."""


@dataclass(frozen=True)
class World:
    """One repeat's world. A method is given `comparison` and nothing else."""

    query: str
    #: The input rankings' names.
    names: tuple[str, ...]
    comparison: Comparison
    users: Users
    #: Each input ranking's true value, and its exact mean under `users`. They differ in a replay.
    truth: Floats
    pool_truth: Floats
    #: For φ: the click probability by input ranking and position, and each item's moments.
    click_probability: Floats
    item_mean: Floats
    item_variance: Floats
    #: In a replay: the pool's units of the input rankings, which an A/B test draws from.
    units: Units | None = None
    #: In a replay: A/B's mean squared error of a difference on this pool, times the test's size.
    ab_variance: float = math.nan


class Scenario(Protocol):
    """A source of worlds: one logged query, or one simulation."""

    @property
    def key(self) -> str:
        """The id from which its random streams are derived."""

    @property
    def fingerprint(self) -> str:
        """Changes whenever its data or settings do."""

    def world(self, rng: Generator, repeat: int = 0) -> World:
        """Draw the split, or the simulated items, for one repeat."""
