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

from replay.arrays import Counts, Floats, Items
from replay.methods.comparison import Comparison, Impression, Ranking
from replay.methods.compiled import entry
from replay.study.models.users.counts import Scale
from replay.study.models.users.fit import Fit
from replay.study.models.users.posterior import Drawn
from replay.study.models.users.residuals import Residuals
from replay.study.selection.loading import Logged
from replay.study.selection.queries import Query
from replay.study.worlds.base import Users, World
from replay.study.worlds.fitted import FittedUsers, Known, expected, hashes
from replay.study.worlds.replayed import ReplayedQuery
from replay.system.files import digest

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

    def users(self, draw: int, known: Known, residuals: Residuals, scale: Scale) -> FittedUsers:
        """One draw's users. `groups` must hold the factors of the rankings in `known`."""
        attraction, mean, look, worth, factors, spare = (array[draw] for array in self)
        known = known._replace(factors=factors)
        return FittedUsers(attraction, mean, look, worth, known, spare, residuals, scale)

    def with_factors_of(self, known: Known) -> "Draws":
        """`known` has its factors by ranking and draw."""
        return self._replace(groups=np.ascontiguousarray(known.factors.swapaxes(0, 1)))

    def of_items(self, items: slice) -> "Draws":
        return self._replace(attraction=self.attraction[:, items], mean=self.mean[:, items])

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
        return self.draws.users(draw, self.known, self.residuals, self.scale)

    def world(self, rng: Generator, repeat: int = 0) -> World:
        draw = repeat % len(self.truth)
        truth = self.truth[draw]
        moments = self.click_probability[draw], self.item_mean[draw], self.item_variance[draw]
        return World(
            self.key, self.names, self.comparison, self.users(draw), truth, truth, *moments
        )


def _logged_rankings(fit: Fit) -> dict[str, dict[Ranking, int]]:
    """By query, the rankings whose misfit was measured, each with the number of its group."""
    logged: dict[str, dict[Ranking, int]] = defaultdict(dict)
    groups: Any = fit.groups
    for (query, ranking), group in groups.items():
        logged[query][ranking] = group
    return logged


def _known_rankings(
    comparison: Comparison, input_factors: Floats, logged: dict[Ranking, int], draws: Draws
) -> Known:
    """The input rankings, and the logged rankings of their items, with their factors."""
    number = {item: index for index, item in enumerate(comparison.items)}
    showable = [ranking for ranking in logged if all(item in number for item in ranking)]
    rankings = comparison.inputs.tolist()
    rankings += [[number[item] for item in ranking] for ranking in showable]
    logged_factors = draws.groups[:, [logged[ranking] for ranking in showable]]
    factors = np.concatenate([input_factors, logged_factors], axis=1)
    return Known.of(rankings, factors.swapaxes(0, 1), len(comparison.inputs))


def forecast_queries(
    fit: Fit, draws: Draws, queries: Sequence[Query], predicted: Mapping[str, float]
) -> Iterator[ForecastQuery]:
    """Each query's worlds. `fit` was made for `pairs_of(queries)`."""
    logged, fingerprint, first = _logged_rankings(fit), draws.fingerprint(fit), 0
    for query in queries:
        comparison = Comparison.of(query.inputs, None, predicted)
        items = slice(first, first + len(comparison.items))
        inputs, first = comparison.inputs.astype(np.int64) + first, items.stop
        groups = np.array([logged[query.id].get(ranking, 0) for ranking in query.inputs])
        factors = draws.factors(groups, hashes(inputs))
        known = _known_rankings(comparison, factors, logged[query.id], draws)
        own, residuals = draws.of_items(items), fit.residuals.of_items(items)
        truth, click_probability = draws.expected(inputs, factors, fit.scale)
        typical_amount = fit.scale.unit * own.mean * own.worth[:, :1, 0]
        yield ForecastQuery(
            key=query.id,
            fingerprint=digest(
                fingerprint, query.id, query.names, query.inputs, comparison.predicted_variance
            ),
            names=query.names,
            comparison=comparison,
            draws=own.with_factors_of(known),
            known=known,
            residuals=residuals,
            scale=fit.scale,
            truth=truth,
            click_probability=click_probability,
            item_mean=fit.scale.floor + typical_amount,
            item_variance=typical_amount**2 * residuals.variances(),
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
        own, users = self.fitted.comparison, self.fitted.users(repeat % len(self.fitted.truth))
        logged = Logged.empty(self.query.impressions, own.depth)
        comparison = Comparison.of(self.query.inputs, self.query.others)
        comparison = replace(comparison, predicted_variance=own.predicted_variance)
        write_log(users, comparison.candidates, logged, Impression.empty(own.depth), rng)
        return ReplayedQuery(self.query, comparison, logged).world(rng)
