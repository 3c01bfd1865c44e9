"""Whether a log's candidates cover every ranking that an interleaving may show."""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import Any

from replay.arrays import Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression

NOT_COVERED = "and no candidate does"
Top = tuple[int, ...]
#: From the items so far and the method's own state: each next item, with the state after it.
Steps = Callable[[Top, Any], Iterable[tuple[int, Hashable]]]


def uncovered(comparison: Comparison, steps: Steps, first: Hashable = None) -> str | None:
    """Name the start of a ranking that no candidate has, if there is one."""
    if comparison.free:
        return None
    tops: set[tuple[Top, Hashable]] = {((), first)}
    for length in range(1, comparison.depth + 1):
        tops = {((*top, item), after) for top, state in tops for item, after in steps(top, state)}
        covered = set(map(tuple, comparison.candidates[:, :length].tolist()))
        if absent := {top for top, _ in tops} - covered:
            start = min([comparison.items[item] for item in top] for top in absent)
            return f"it can show a ranking that starts {start}, {NOT_COVERED}"
    return None


def uncovered_among(comparison: Comparison, rankings: Iterable[Items]) -> str | None:
    """`uncovered`, for a method whose rankings can be listed."""
    rows = [tuple(ranking.tolist()) for ranking in rankings]
    return uncovered(
        comparison, lambda top, _: [(row[len(top)], None) for row in rows if row[: len(top)] == top]
    )


def for_either_coin(
    start: Callable[[Comparison, Options], Any],
) -> Callable[[Comparison], str | None]:
    """The obstacle of a method for two input rankings, whose state can `merge` them in two ways."""
    return partial(_either_coin, start)


def _either_coin(start: Callable[[Comparison, Options], Any], comparison: Comparison) -> str | None:
    if (count := len(comparison.inputs)) != 2:
        return f"it takes two input rankings, and there are {count}"
    shown = [] if comparison.free else [Impression.empty(comparison.depth) for _ in range(2)]
    for first, impression in enumerate(shown):
        start(comparison, Options()).merge(impression, first)
    return uncovered_among(comparison, (impression.items for impression in shown))
