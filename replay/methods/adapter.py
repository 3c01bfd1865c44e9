"""Running a user's own method, a plain Python class, in the same loop as the built-in ones."""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats, Items
from replay.errors import ReplayError
from replay.methods.comparison import Comparison, Impression, Ranking
from replay.methods.protocol import Method
from replay.system import own_code

STEPS_IN_ROUNDS = ("start", "schedule", "observe_many", "estimate")


def works_in_rounds(method: Any) -> bool:
    return all(callable(getattr(method, step, None)) for step in STEPS_IN_ROUNDS)


def _numbers(returned: Any) -> Floats:
    """A user's values as an array, which is empty if they are not numbers."""
    try:
        return np.asarray(returned, float)
    except (TypeError, ValueError):
        return np.empty(0)


class Adapter:
    """Translates between item names and item numbers, and checks all that the method returns."""

    def __init__(self, name: str, method: Method, comparison: Comparison) -> None:
        self.comparison, self.queries = comparison, comparison.queries
        self.what = f"Method {name!r}"
        self.method = self._call(copy.deepcopy, method)
        self.started = False
        self.works_in_rounds = works_in_rounds(method)
        #: The rankings of the round under way, and the item numbers of all that were checked.
        self._round: list[Ranking] = []
        self._checked: dict[Ranking, list[int]] = {}

    def _start(self, comparison: Comparison, rng: Generator) -> None:
        start, self.started = self.method.start, True
        if "predicted_variance" in inspect.signature(start).parameters:
            pairs = zip(comparison.items, comparison.predicted_variance.tolist(), strict=True)
            start = partial(start, predicted_variance=dict(pairs))
        rankings = [*map(comparison.named, comparison.candidates)]
        inputs = rankings[: len(comparison.inputs)]
        self._call(start, inputs, None if comparison.free else rankings, rng)

    def choose(self, impression: Impression, rng: Generator) -> None:
        if self.queries:
            self.comparison = self.queries[impression.query[0]]
        comparison = self.comparison
        if not self.started:
            self._start(comparison, rng)
        if self.queries:
            told: Any = self.method
            self._call(told.next_query, [*map(comparison.named, comparison.inputs)])
        if not hasattr(self.method, "choose"):
            raise ReplayError(
                f"{self.what} works in rounds, which only run, forecast and simulate by query can "
                "do. Give it choose() and observe() too."
            )
        chosen = self._call(self.method.choose)
        chosen = self._call(tuple, chosen) if inspect.isgenerator(chosen) else chosen
        impression.items[:] = self._numbered(chosen, "choose")

    def _numbered(self, chosen: Any, step: str) -> list[int]:
        comparison = self.comparison
        try:
            ranking = tuple(chosen)
            numbers = [comparison.numbers[item] for item in ranking]
        except (KeyError, TypeError):
            ranking, numbers = (), []
        complete = len(set(numbers)) == len(numbers) == comparison.depth
        if not complete or not (comparison.free or ranking in comparison.candidate_set):
            rule = f"{comparison.depth} distinct items of the input rankings"
            raise ReplayError(
                f"{self.what} chose {chosen!r}, which is not a candidate. {step}() must "
                f"return {rule if comparison.free else 'one of the candidates given to start()'}."
            )
        return numbers

    def schedule(self, rng: Generator) -> tuple[Items, Floats]:
        """The next round's rankings, one to a row, and their shares."""
        if not self.started:
            self._start(self.comparison, rng)
        method: Any = self.method
        returned = self._call(method.schedule)
        shares = _numbers([*returned.values()] if isinstance(returned, Mapping) else ())
        if shares.ndim != 1 or not 0 < (total := shares.sum()) < np.inf or shares.min() < 0:
            raise ReplayError(
                f"{self.what} gave the schedule {returned!r}. schedule() must return a mapping "
                "from rankings to shares of 0 or more, of which some are above 0."
            )
        self._round = [*returned]
        for ranking in self._round:
            if ranking not in self._checked:
                self._checked[ranking] = self._numbered(ranking, "schedule")
        return np.array([self._checked[one] for one in self._round], np.uint32), shares / total

    def observe_round(self, counts: Counts, clicked: Flags, values: Floats) -> None:
        """The rows are those of the schedule's rankings in turn, with `counts` of each."""
        method: Any = self.method
        first = 0
        for ranking, count in zip(self._round, counts.tolist(), strict=True):
            if count:
                rows, first = slice(first, first + count), first + count
                self._call(method.observe_many, ranking, clicked[rows], values[rows])

    def observe(self, impression: Impression) -> None:
        ranking = self.comparison.named(impression.items)
        clicked, values = impression.clicked.tolist(), impression.values.tolist()
        self._call(self.method.observe, ranking, clicked, values)

    def estimate(self, values: Floats, variances: Floats) -> None:
        returned = self._call(self.method.estimate)
        scores = _numbers(returned)
        if scores.shape != values.shape or not np.isfinite(scores).all():
            raise ReplayError(
                f"{self.what} estimated {returned!r}. estimate() must return "
                f"{len(values)} finite numbers (no NaN), one for each input ranking."
            )
        values[:] = scores
        if variances.size and hasattr(self.method, "estimate_variances"):
            variances[:] = self._of_differences(
                self._call(self.method.estimate_variances), len(values)
            )

    def _of_differences(self, returned: Any, count: int) -> Floats:
        given = _numbers(returned)
        covariance = np.diag(given) if given.ndim == 1 else given
        if covariance.shape != (count, count) or not (np.diag(covariance) >= 0).all():
            raise ReplayError(
                f"{self.what} gave the variances {returned!r}. estimate_variances() must "
                f"return {count} numbers of 0 or more, or a {count} × {count} covariance matrix. "
                "Use math.inf for one that is not known yet."
            )
        own = np.diag(covariance)
        shared = np.where(np.isfinite(covariance), covariance, 0.0)
        return np.maximum(own[:, None] + own - shared - shared.T, 0.0)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return own_code.call(self.what, function, *arguments)


class ForEachQuery:
    """A copy of the method for each query. Their estimates are averaged over the impressions."""

    def __init__(self, adapters: list[Adapter]) -> None:
        self.adapters = adapters
        self.seen = np.zeros(len(adapters))

    def choose(self, impression: Impression, rng: Generator) -> None:
        self.adapters[impression.query[0]].choose(impression, rng)

    def observe(self, impression: Impression) -> None:
        self.adapters[impression.query[0]].observe(impression)
        self.seen[impression.query[0]] += 1

    def estimate(self, values: Floats, variances: Floats) -> None:
        own = np.zeros((len(self.seen), len(values)))
        for query in np.flatnonzero(self.seen):
            self.adapters[query].estimate(own[query], np.empty(0))
        values[:] = np.average(own, axis=0, weights=self.seen)
