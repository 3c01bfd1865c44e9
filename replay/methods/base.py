"""What the engine asks of a method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.random import Generator

from replay.arrays import Floats
from replay.errors import check_choice, check_number
from replay.methods.click_models import CLICK_MODELS
from replay.methods.comparison import Comparison, Impression
from replay.methods.sums import Estimates, Sums

#: The assumptions that a method's estimates may rest on. A replay tests each of them.
CASCADE, VALUE_BY_POSITION, VALUE_BY_NEIGHBOUR = (
    "cascade",
    "value_by_position",
    "value_by_neighbour",
)


class State(Protocol):
    """One method in the middle of one run."""

    def choose(self, impression: Impression, rng: Generator) -> None:
        """Write the ranking to show next into `impression`."""

    def observe(self, impression: Impression) -> None:
        """Learn from an impression, which in live use need not be the last one chosen."""

    def estimate(self, values: Floats, variances: Floats) -> None:
        """Write each input ranking's value and, if known, each pairwise difference's variance."""


@dataclass(frozen=True)
class Options:
    """The settings of the DIRV methods."""

    gamma: float = 1.0
    click_model: str = "cascade"

    def __post_init__(self) -> None:
        check_number("--gamma", self.gamma, 0)
        check_choice("click model", self.click_model, CLICK_MODELS)


def no_obstacle(comparison: Comparison) -> str | None:
    return None


@dataclass(frozen=True)
class Recipe:
    """How to start a method."""

    name: str
    start: Callable[[Comparison, Options], Any]
    #: Says why the method cannot run on a comparison, or None if it can.
    obstacle: Callable[[Comparison], str | None] = no_obstacle
    #: Says what a user should know of its run on a comparison, if anything.
    caveat: Callable[[Comparison], str | None] = no_obstacle
    #: Whether it estimates each ranking's value. If not, its estimates are credit.
    measures_value: bool = True
    #: The fields of its state that hold all that it learns, if that carries over between queries.
    #: Without any, it keeps a state for each query.
    shared: tuple[str, ...] = ()
    #: Whether its state has `begin_schedule` and `choose_unobserved`. If not, a schedule shows the
    #: input rankings equally often.
    adapts: bool = False
    #: If it shows plain A/B traffic and needs only that test's sums, this gives its estimates.
    from_sums: Callable[[Comparison, Sums], Estimates] | None = None
    #: Whether it uses `Comparison.site`. Its state then only keeps the sums.
    learns: bool = False
    #: The fields of `Options` that it heeds.
    settings: tuple[str, ...] = ()
    #: A fingerprint of the code of a user's method. Built-in methods have none.
    user_code: str | None = None
    #: The name of that code's file, and a hash of its source.
    source: Mapping[str, str | None] | None = None
    #: Whether it takes a click's value to depend on the item alone, and whether it takes its click
    #: probabilities from its click model alone.
    pools_values: bool = False
    trusts_click_model: bool = False
    #: The settings of its own, which go before the command's.
    own_settings: Mapping[str, Any] = field(default_factory=dict)

    def assumes(self, options: Options) -> list[str]:
        """The assumptions without which it is biased."""
        model = self.own_settings.get("click_model", options.click_model)
        of_clicks = [CASCADE] if self.trusts_click_model and model == "cascade" else []
        return of_clicks + ([VALUE_BY_POSITION, VALUE_BY_NEIGHBOUR] if self.pools_values else [])
