"""The worlds of a forecast: for each query, a few draws of the users that could have made the log.

Repeats take the draws in turn. So the spread between draws, which is the chance in the log, can be
told from the spread within them, which is the chance in a run.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from replay.comparison import Comparison, Counts, Floats, Impression, Items, Ranking
from replay.compiled import entry
from replay.models.users.counts import Scale
from replay.models.users.fit import Fit
from replay.models.users.posterior import Drawn
from replay.models.users.residuals import Residuals
from replay.selection.loading import Logged
from replay.selection.queries import Query
from replay.system.files import digest
from replay.worlds.base import Users, World
from replay.worlds.fitted import FittedUsers, Known, expected, hashes
from replay.worlds.replayed import ReplayedQuery

MOST_DRAWS = 10


def draws_for(repeats: int) -> int:
    return max(min(repeats // 2, MOST_DRAWS), 1)


def pairs_of(queries: Sequence[Query]) -> list[tuple[str, str]]:
    """Each query's items, in the order in which its `Comparison` numbers them."""
    return [
        (query.id, item)
        for query in queries
        for item in dict.fromkeys(item for ranking in query.inputs for item in ranking)
    ]


class Draws(NamedTuple):
    """All draws of the users, as arrays whose first axis is the draw."""

    #: By compared pair.
    attraction: Floats
    mean: Floats
    look: Floats
    worth: Floats
    #: The factors on clicks and on values: by group, and for other rankings.
    groups: Floats
    spare: Floats

    @staticmethod
    def of(fit: Fit, drawn: Sequence[tuple[Drawn, Drawn]]) -> "Draws":
        rows = [
            (
                clicks.level,
                values.level,
                fit.layout.by_position(clicks.factor),
                fit.layout.by_position(values.factor),
                np.column_stack([clicks.group, values.group]),
                np.column_stack([clicks.spare, values.spare]),
            )
            for clicks, values in drawn
        ]
        return Draws(*map(np.array, zip(*rows, strict=True)))

    def fingerprint(self, fit: Fit) -> str:
        """Single precision hides rounding that differs between machines and numbers of threads."""
        return digest(*(array.astype(np.float32) for array in (*self, *fit.residuals)), fit.scale)

    def factors(self, groups: Counts, keys: Counts) -> Floats:
        """By draw and ranking: its group's factors or, in group 0, spare ones by its key."""
        spare = self.spare[:, keys % self.spare.shape[1]]
        return np.where((groups > 0)[:, None], self.groups[:, groups], spare)

    def expected(self, rankings: Counts, factors: Floats, scale: Scale) -> tuple[Floats, Floats]:
        """By draw, the value and the click chances of `rankings`, which hold numbers of pairs."""
        found = [
            expected(a[rankings] * own[:, :1], mean[rankings] * own[:, 1:], look, worth, scale)
            for a, mean, look, worth, own in zip(*self[:4], factors, strict=True)
        ]
        truth, clicks = map(np.array, zip(*found, strict=True))
        return truth, clicks


@dataclass(frozen=True)
class ForecastQuery:
    key: str
    fingerprint: str
    names: tuple[str, ...]
    comparison: Comparison
    #: Of this query's items. `groups` has the factors of `known`.
    draws: Draws
    known: Known
    residuals: Residuals
    scale: Scale
    #: By draw, as in `World`.
    truth: Floats
    click_probability: Floats
    item_mean: Floats
    item_variance: Floats

    def users(self, draw: int) -> FittedUsers:
        attraction, mean, look, worth, factors, spare = (array[draw] for array in self.draws)
        known = self.known._replace(factors=factors)
        return FittedUsers(attraction, mean, look, worth, known, spare, self.residuals, self.scale)

    def world(self, rng: Generator, repeat: int = 0) -> World:
        draw = repeat % len(self.truth)
        truth = self.truth[draw]
        moments = self.click_probability[draw], self.item_mean[draw], self.item_variance[draw]
        return World(
            self.key, self.names, self.comparison, self.users(draw), truth, truth, *moments
        )


def forecast_queries(
    fit: Fit, draws: Draws, queries: Sequence[Query], predicted: Mapping[str, float]
) -> Iterator[ForecastQuery]:
    """`fit` was made for `pairs_of(queries)`. Truths are worked out for all queries at once."""
    comparisons = [Comparison.of(query.inputs, None, predicted) for query in queries]
    first_item = np.cumsum([0, *(len(comparison.items) for comparison in comparisons)])
    first_input = np.cumsum([0, *(len(query.names) for query in queries)])
    inputs = np.concatenate([c.inputs + n for c, n in zip(comparisons, first_item, strict=False)])
    groups = np.array([fit.groups.get((q.id, r), 0) for q in queries for r in q.inputs])
    factors = draws.factors(groups, hashes(inputs))
    truth, clicks = draws.expected(inputs, factors, fit.scale)
    typical = fit.scale.unit * draws.mean * draws.worth[:, :1, 0]
    means, variances = fit.scale.floor + typical, typical**2 * fit.residuals.variances()
    logged: dict[str, list[tuple[Ranking, int]]] = defaultdict(list)
    numbers: Any = fit.groups
    for (query_id, ranking), group in numbers.items():
        logged[query_id].append((ranking, group))
    whole = draws.fingerprint(fit)
    for index, (query, comparison) in enumerate(zip(queries, comparisons, strict=True)):
        items, rows = slice(*first_item[index : index + 2]), slice(*first_input[index : index + 2])
        number = {item: n for n, item in enumerate(comparison.items)}
        others = [(r, group) for r, group in logged[query.id] if number.keys() >= set(r)]
        rankings = [*comparison.inputs.tolist(), *([number[i] for i in r] for r, _ in others)]
        own = np.concatenate([factors[:, rows], draws.groups[:, [g for _, g in others]]], axis=1)
        known = Known.of(rankings, own.swapaxes(0, 1), len(query.names))
        start = fit.residuals.start[items.start : items.stop + 1]
        yield ForecastQuery(
            query.id,
            digest(whole, query.id, query.names, query.inputs, comparison.predicted_variance),
            query.names,
            comparison,
            draws._replace(
                attraction=draws.attraction[:, items],
                mean=draws.mean[:, items],
                groups=np.ascontiguousarray(known.factors.swapaxes(0, 1)),
            ),
            known,
            Residuals(
                fit.residuals.common, fit.residuals.own[start[0] : start[-1]], start - start[0]
            ),
            fit.scale,
            truth[:, rows],
            clicks[:, rows],
            means[:, items],
            variances[:, items],
        )


@entry
def write_log(
    users: Users, candidates: Items, logged: Logged, impression: Impression, rng: Generator
) -> None:
    for candidate in range(len(candidates)):
        impression.show(candidates[candidate])
        for row in range(logged.start[candidate], logged.start[candidate + 1]):
            users.answer(impression, rng)
            for position in range(len(impression.items)):
                logged.clicked[row, position] = impression.clicked[position]
                logged.values[row, position] = impression.values[position]


@dataclass(frozen=True)
class Rehearsal:
    """The replay of a log that the fitted users wrote, with the real log's rankings and counts.

    It says what the held-out error should be if the fitted users are right.
    """

    query: Query
    fitted: ForecastQuery

    @property
    def key(self) -> str:
        return self.query.id

    @property
    def fingerprint(self) -> str:
        return digest(self.fitted.fingerprint, self.query.candidates, self.query.impressions)

    def world(self, rng: Generator, repeat: int = 0) -> World:
        start, own = np.cumsum([0, *self.query.impressions]), self.fitted.comparison
        shape, users = (start[-1], own.depth), self.fitted.users(repeat % len(self.fitted.truth))
        logged = Logged(start, np.empty(shape, bool), np.empty(shape))
        comparison = Comparison.of(self.query.inputs, self.query.others)
        comparison = replace(comparison, predicted_variance=own.predicted_variance)
        write_log(users, comparison.candidates, logged, Impression.empty(own.depth), rng)
        return ReplayedQuery(self.query, comparison, logged).world(rng)
