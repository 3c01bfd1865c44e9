"""The worlds of a forecast: for each query, a few draws of the users that could have made the log.

Repeats take the draws in turn. So the spread between draws, which is the chance in the log, can be
told from the spread within them, which is the chance in a run.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain, islice, starmap
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.engine.environment import Environment, Responder
from replay.engine.run_settings import RunSettings
from replay.evaluation.pool import ReplayedQuery
from replay.evaluation.selection.loading import Logged
from replay.evaluation.selection.queries import Query
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import entry
from replay.methods.learned.site import FOLDS, QueryTest, learn_site
from replay.methods.site_prior import Site
from replay.simulation.fitting.fit import Fit
from replay.simulation.fitting.posterior import SPARES, Drawn
from replay.simulation.worlds.fitted import FittedUsers, Known, expected, hashes
from replay.simulation.worlds.pilot import PILOT_QUERIES, pilot_test
from replay.stats.streams import Purpose, stream
from replay.system.files import digest

MOST_DRAWS = 10


def draws_for(repeats: int) -> int:
    return max(min(repeats // 2, MOST_DRAWS), 1)


class Draw(NamedTuple):
    """One draw of the users."""

    #: By compared pair.
    attraction: Floats
    mean: Floats
    look: Floats
    worth: Floats
    #: The factors on clicks and on values: by group, and for other rankings.
    groups: Floats
    spare: Floats

    @staticmethod
    def of(fit: Fit, clicks: Drawn, values: Drawn) -> "Draw":
        return Draw(
            attraction=clicks.level,
            mean=values.level,
            look=fit.layout.by_position(clicks.factor),
            worth=fit.layout.by_position(values.factor),
            groups=np.column_stack([clicks.group, values.group]),
            spare=np.column_stack([clicks.spare, values.spare]),
        )


@dataclass(frozen=True)
class ForecastQuery:
    key: str
    fingerprint: str
    #: By draw.
    worlds: list[Environment]

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        return self.worlds[repeat % len(self.worlds)]


def _worlds(
    fit: Fit, draws: list[Draw], query: Query, comparison: Comparison, items: slice
) -> Iterator[Environment]:
    """`items` are the query's among the compared pairs. A ranking whose misfit was measured has
    its group's factors, and any other has spare ones."""
    number, logged = comparison.numbers, fit.groups.get(query.id, {})
    showable = [ranking for ranking in logged if number.keys() >= {*ranking}]
    rankings = [*query.inputs, *showable]
    groups = np.array([logged.get(ranking, 0) for ranking in rankings])
    numbered = np.array([[number[item] for item in ranking] for ranking in rankings])
    inputs, residuals = comparison.inputs, fit.residuals.of_items(items)
    spares = hashes(numbered + items.start) % SPARES
    for draw in draws:
        attraction, mean = draw.attraction[items], draw.mean[items]
        look, worth = draw.look, draw.worth
        factors = np.where(groups[:, None] > 0, draw.groups[groups], draw.spare[spares])
        known = Known.of(numbered, factors, len(inputs))
        users = FittedUsers(attraction, mean, look, worth, known, draw.spare, residuals, fit.scale)
        on_clicks, on_values = factors[: len(inputs)].T[:, :, None]
        truth, chances = expected(
            attraction[inputs] * on_clicks, mean[inputs] * on_values, look, worth, fit.scale
        )
        amount = fit.scale.unit * mean * worth[0, 0]
        moments = chances, fit.scale.floor + amount, amount**2 * residuals.variances()
        yield Environment(query.label, query.names, comparison, users, truth, truth, *moments)


def _pilot_sites(
    settings: RunSettings, worlds: Callable[[int], list[Environment]], queries: int
) -> list[Site]:
    """By fold of the queries, what a pilot of other queries teaches. `worlds` gives a query's.

    Where the other folds have too few queries, those are tested again on other draws of the users.
    """
    folds, rng = min(queries, FOLDS), stream(settings.seed, "", 0, Purpose.PILOT)

    @cache
    def test(query: int, turn: int) -> QueryTest:
        own = worlds(query)
        return pilot_test(own[turn % len(own)], settings, rng)

    sites = []
    for fold in range(folds):
        others = [query for query in range(queries) if query % folds != fold]
        turns = ((query, turn) for turn in range(PILOT_QUERIES) for query in others)
        sites.append(learn_site([*starmap(test, islice(turns, PILOT_QUERIES))]))
    return sites


def forecast_queries(
    fit: Fit, settings: RunSettings, queries: Sequence[Query], predicted: Mapping[str, float]
) -> Iterator[ForecastQuery]:
    """Each query's worlds. `fit` was made for `pairs_of(queries)`."""
    drawn = fit.draw(draws_for(settings.repeats), stream(settings.seed, "", 0, Purpose.FIT))
    draws = [Draw.of(fit, *both) for both in drawn]
    # Single precision hides rounding that differs between machines and numbers of threads.
    arrays = (array.astype(np.float32) for some in (*draws, fit.residuals) for array in some)
    of_users = digest(*arrays, fit.scale)
    firsts = np.cumsum([0, *(len({*chain(*query.inputs)}) for query in queries)])

    def worlds(number: int, site: Site | None = None) -> list[Environment]:
        query, items = queries[number], slice(*firsts[number : number + 2].tolist())
        comparison = replace(Comparison.of(query.inputs, None, predicted), site=site)
        return [*_worlds(fit, draws, query, comparison, items)]

    sites = _pilot_sites(settings, worlds, len(queries)) if settings.learns else [None]
    for number, query in enumerate(queries):
        own = worlds(number, sites[number % len(sites)])
        about = (
            query.id,
            query.label,
            query.names,
            query.inputs,
            own[0].comparison.predicted_variance,
        )
        yield ForecastQuery(query.id, digest(of_users, *about), own)


@entry
def write_log(
    users: Responder, candidates: Items, logged: Logged, impression: Impression, rng: Generator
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

    It says what the binary error should be if the fitted users are right.
    """

    query: Query
    fitted: ForecastQuery

    @property
    def key(self) -> str:
        return self.query.id

    @property
    def fingerprint(self) -> str:
        return digest(self.fitted.fingerprint, self.query.candidates, self.query.impressions)

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        fitted = self.fitted.environment(rng, repeat)
        own, users = fitted.comparison, fitted.users
        logged = Logged.empty(self.query.impressions, own.depth)
        comparison = Comparison.of(self.query.inputs, self.query.others)
        comparison = replace(comparison, predicted_variance=own.predicted_variance, site=own.site)
        write_log(users, comparison.candidates, logged, Impression.empty(own.depth), rng)
        return ReplayedQuery(self.query, comparison, logged).environment(rng)
