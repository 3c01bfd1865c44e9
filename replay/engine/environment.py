"""The environment that a method runs in: input rankings, their true values, and users who answer.

A replayed log and a simulation are both environments, so one engine runs either.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from numpy.random import Generator

from replay.arrays import Floats
from replay.methods.comparison import Comparison, Impression
from replay.methods.sums import Units


class Responder(Protocol):
    """The part of an environment that answers a shown ranking, and that numba can compile."""

    def arrive(self, impression: Impression, rng: Generator) -> None:
        """Fill in the next query, if there are several."""

    def answer(self, impression: Impression, rng: Generator) -> int:
        """Fill in clicks and values. Returns the candidate's row, or one past the last."""


@dataclass(frozen=True)
class Environment:
    """One repeat's environment. A method is given `comparison` and nothing else."""

    query: str
    #: The input rankings' names.
    names: tuple[str, ...]
    comparison: Comparison
    users: Responder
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

    @property
    def is_compiled(self) -> bool:
        """Whether the users answer in compiled code. A class of the user's own does not."""
        return isinstance(self.users, tuple)

    def fresh_users(self) -> Responder:
        """The users for one run. Those who remember their impressions start afresh."""
        return self.users.fresh() if hasattr(self.users, "fresh") else self.users


class Scenario(Protocol):
    """A source of environments: one logged query, or one simulation."""

    @property
    def key(self) -> str:
        """The id from which its random streams are derived."""

    @property
    def fingerprint(self) -> str:
        """Changes whenever its data or settings do."""

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        """Draw the split, or the simulated items, for one repeat."""
