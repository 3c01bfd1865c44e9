"""What a metric is. Each gives SQL over the view `impressions`."""

from replay.store.manifest import Store


class Metric:
    """A number of an impression. A subclass gives a name and `total`."""

    name: str

    def total(self, store: Store, depth: int | None) -> str:
        """SQL for the impression's number. What happened below `depth` does not count."""
        raise NotImplementedError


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

    def total(self, store: Store, depth: int | None) -> str:
        return f"coalesce(list_sum({down_to(self.values(), depth)}), 0)"


def down_to(by_position: str, depth: int | None) -> str:
    """SQL for a list, cut to the depth if there is one."""
    return f"({by_position})[:{depth}]" if depth else by_position
