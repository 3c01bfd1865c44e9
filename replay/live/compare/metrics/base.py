"""What a metric is. All kinds are summed for each user, and estimators see only those sums."""

from collections.abc import Sequence

from replay.results.readout import AS_RATIO, PER_IMPRESSION, PER_USER
from replay.store.manifest import Store


class Metric:
    """A number of an impression. A subclass gives a name and `total`."""

    name: str
    #: What it can be read out per. The first is the usual one.
    pers: Sequence[str] = (PER_IMPRESSION, PER_USER)
    lower_is_better = False
    #: Whether it is a share of the impressions. Fewer impressions are then no way to improve it.
    is_rate = False

    def is_in(self, store: Store) -> bool:
        return True

    def total(self, store: Store) -> str:
        """SQL over the view `impressions`."""
        raise NotImplementedError

    @property
    def parts(self) -> list["Metric"]:
        """The metrics that are summed for it."""
        return [self]


class ClickMetric(Metric):
    """A number of a click. A subclass gives a name and `values`.

    Only these serve the estimators that share clicks among the rankers, and interleaved tests.
    """

    def values(self) -> str:
        """SQL for a list with an entry for each position, which is null without a click."""
        raise NotImplementedError

    def value_at(self, position: str) -> str:
        """SQL for the value of the click at a position."""
        return f"({self.values()})[{position}]"

    def total(self, store: Store) -> str:
        return f"coalesce(list_sum({self.values()}), 0)"


class UserMetric(Metric):
    """A number of a user, from all of their orders. A subclass gives a name and `of_orders`."""

    pers = (PER_USER,)

    def is_in(self, store: Store) -> bool:
        return store.orders is not None and "user" in store.labels

    def of_orders(self, store: Store) -> str:
        """SQL for an aggregate over the user's rows of the view `orders`."""
        raise NotImplementedError


class Ratio(Metric):
    """The sum of one metric over that of another. Its interval is by the delta method."""

    pers: Sequence[str] = (AS_RATIO,)

    def __init__(self, name: str, numerator: Metric, denominator: Metric) -> None:
        self.name, self.numerator, self.denominator = name, numerator, denominator
        self.lower_is_better = numerator.lower_is_better

    @property
    def parts(self) -> list[Metric]:
        return [self.numerator, self.denominator]
