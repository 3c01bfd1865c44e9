"""The protocol that a user's own method follows."""

from collections.abc import Sequence
from typing import Protocol

from numpy.random import Generator

from replay.methods.comparison import Ranking


class Method(Protocol):
    """The protocol for a comparison method of your own.

    Pass an instance among the `methods` of `run`, `forecast` or `simulate`. Each run works on a
    fresh copy. Results call it by its `name` attribute or, without one, by its class name. An error
    in your code is raised as a `ReplayError` that names its line.

    In place of `choose` and `observe`, a class may work in rounds, which is far quicker. Its
    `schedule()` then returns the next round's share of each ranking, and `observe_many(ranking,
    clicked, values)` gets one ranking's outcomes as arrays by impression and position.

    If the class defines `estimate_variances()`, its estimates count as values and get confidence
    intervals. That returns a variance for each estimate, or their covariance matrix. Without
    intervals, the attribute `measures_value = True` says that they are values. If `start` has an
    argument `predicted_variance`, it gets a mapping from item to variance.

    Where rankers are compared, each query gets a copy of its own. If the class also defines
    `next_query(inputs)`, one copy serves all queries, and that is called before each `choose`.

    Example:
        >>> class Totals:
        ...     def start(self, inputs, candidates, rng):
        ...         self.totals = dict.fromkeys(inputs, 0.0)
        ...
        ...     def schedule(self):
        ...         return dict.fromkeys(self.totals, 1)
        ...
        ...     def observe_many(self, ranking, clicked, values):
        ...         self.totals[ranking] += values.sum()
        ...
        ...     def estimate(self):
        ...         return [*self.totals.values()]
        >>> replay.simulate("ec", methods=[Totals()], repeats=2).to_polars()["method"].item()
        'Totals'
    """

    def start(
        self, inputs: list[Ranking], candidates: list[Ranking] | None, rng: Generator
    ) -> None:
        """Begin a run. `candidates` is None where any ranking of the inputs' items may be shown."""

    def choose(self) -> Sequence[str]:
        """The ranking to show next."""

    def observe(self, ranking: Ranking, clicked: list[bool], values: list[float]) -> None:
        """What happened at each position. The value is 0 without a click."""

    def estimate(self) -> Sequence[float]:
        """A score for each input ranking; higher is better."""
