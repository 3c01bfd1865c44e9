"""Learning a site's prior from the A/B tests of its queries.

The coefficients come from generalised least squares, and the variances of the misfit from Fisher
scoring of the marginal likelihood, in which the items' levels are integrated out.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from replay.arrays import Floats, Items
from replay.methods.learned.model import (
    ItemCells,
    Layer,
    click_layer,
    outer,
    residual_covariance,
    times,
    value_layer,
)
from replay.methods.site_prior import UNKNOWN_SITE, Prior, Site
from replay.methods.sums import Sums

#: A site is learned from so many queries at most, and from so many positions and cells of each.
MOST_QUERIES, MOST_POSITIONS, MOST_CELLS = 100, 20, 120
#: The queries are dealt into so many folds, and each fold's site is learned from the others.
FOLDS = 10
#: Learning ends after so many rounds, or once a round moves no coefficient by more than this.
MOST_ROUNDS, SETTLED = 20, 0.01
#: Queries differ, so a site's spread and dispersion count for at most so many items and values.
SPREAD_WEIGHT, DISPERSION_WEIGHT = 15.0, 10.0
#: The standard deviation of the prior of a misfit's variance. It only steadies the first rounds.
LARGE_MISFIT = 0.05


class QueryTest(NamedTuple):
    """One query's A/B test, as far as a site is learned from it."""

    rankings: Items
    sums: Sums

    @classmethod
    def of(cls, rankings: Items, sums: Sums) -> "QueryTest":
        depth = min(sums.depth, MOST_POSITIONS)
        count = MOST_CELLS // depth
        return cls(rankings[:count, :depth], sums.top(count, depth))

    @property
    def clicks(self) -> float:
        return float(self.sums.clicks.sum())


#: Queries of one shape, stacked.
Stack = tuple[ItemCells, Sums]


def _stacks(tests: Sequence[QueryTest]) -> list[Stack]:
    by_shape = defaultdict(list)
    for test in tests:
        by_shape[test.rankings.shape].append(test)
    return [
        (ItemCells(np.array([t.rankings for t in same])), Sums(np.array([t.sums[0] for t in same])))
        for same in by_shape.values()
    ]


def _improved(prior: Prior, wide: Prior, layers: Sequence[tuple[ItemCells, Layer]]) -> Prior:
    """One round. The `layers` are linearised at the mean of `prior`."""
    information = np.linalg.inv(wide.covariance)
    score = information @ (wide.mean - prior.mean)
    fisher = np.eye(len(prior.misfit)) / LARGE_MISFIT**2
    slope = -fisher @ prior.misfit
    spreads, items = wide.spread_weight * wide.spread, wide.spread_weight
    for cells, layer in layers:
        misfit = np.tensordot(prior.misfit, cells.misfit_kernels, (0, 1))
        inverse: Any = np.linalg.inv(residual_covariance(layer, misfit))
        weighted, used = times(inverse, layer.residual), slice(layer.slopes.shape[-1])
        across = layer.slopes.swapaxes(1, 2)
        information[used, used] += (across @ inverse @ layer.slopes).sum(axis=0)
        score[used] += times(across, weighted).sum(axis=0)

        kernels = outer(layer.scale)[:, None] * cells.misfit_kernels
        moved = inverse[:, None] @ kernels
        slope += np.einsum("qaij,qij->a", kernels, outer(weighted) - inverse) / 2
        fisher += np.tensordot(moved, moved, ((0, 2, 3), (0, 3, 2))) / 2
        own_items = cells.share.sum(axis=1)
        spreads, items = spreads + layer.fit.own_spread[:, 0] @ own_items, items + own_items.sum()
    covariance = np.linalg.inv(information)
    step = covariance @ score
    return Prior(
        mean=prior.mean + step / max(1, 2 * abs(step).max()),
        covariance=covariance,
        spread=spreads / items,
        spread_weight=min(items, SPREAD_WEIGHT),
        misfit=_not_negative(fisher, slope + fisher @ prior.misfit),
        doubt=1 / np.sqrt(np.diag(fisher) + 1 / (wide.doubt + 1e-4) ** 2),
    )


def _not_negative(fisher: Floats, score: Floats) -> Floats:
    """Solve fisher × x = score, holding at 0 whatever would fall below it."""
    free, found = np.ones(len(score), bool), np.zeros(len(score))
    while True:
        found[:] = 0
        found[free] = np.linalg.solve(fisher[np.ix_(free, free)], score[free])
        if found.min() >= 0:
            return found
        free[found.argmin()] = False


def _learn_prior(
    wide: Prior, stacks: Sequence[Stack], layer_of: Callable[[ItemCells, Sums, Prior], Layer]
) -> Prior:
    # The first rounds allow much misfit, so that no one query can pull the coefficients far.
    prior = wide._replace(misfit=wide.doubt)
    for _ in range(MOST_ROUNDS):
        before = prior
        prior = _improved(prior, wide, [(c, layer_of(c, sums, prior)) for c, sums in stacks])
        moved = np.r_[prior.mean - before.mean, 5 * (prior.misfit**0.5 - before.misfit**0.5)]
        if max(*abs(moved), abs(prior.spread - before.spread)) < SETTLED:
            break
    return prior


def learn_site(tests: Sequence[QueryTest]) -> Site:
    """The prior that these queries give any other. Without any, it is the wide one."""
    taught = sorted((test for test in tests if test.sums.values.any()), key=lambda t: -t.clicks)
    if not (stacks := _stacks(taught[:MOST_QUERIES])):
        return UNKNOWN_SITE
    found = [value_layer(cells, sums, UNKNOWN_SITE, 0) for cells, sums in stacks]
    dispersions = np.concatenate([one.own_dispersion for one in found])
    weights = np.concatenate([one.effective_values for one in found]).clip(1e-9, DISPERSION_WEIGHT)
    site = UNKNOWN_SITE._replace(
        dispersion=float(np.average(dispersions, weights=weights)),
        dispersion_weight=min(weights.sum() + 1, DISPERSION_WEIGHT),
    )

    def of_clicks(cells: ItemCells, sums: Sums, prior: Prior) -> Layer:
        return click_layer(cells, sums, prior, 0)[0]

    def of_values(cells: ItemCells, sums: Sums, prior: Prior) -> Layer:
        return value_layer(cells, sums, site._replace(values=prior), 0).layer

    return site._replace(
        clicks=_learn_prior(site.clicks, stacks, of_clicks),
        values=_learn_prior(site.values, stacks, of_values),
    )


class Sites:
    """A site for every query, learned from the other folds. None rests on the query's own test.

    Each of the `tests` comes with its query. Any further query gets the site of them all.
    """

    def __init__(self, tests: Sequence[tuple[str, QueryTest]]) -> None:
        self._tests, self._learned = tests, dict[int | None, Site]()
        queries = sorted({query for query, _ in tests})
        self._fold = {query: number % FOLDS for number, query in enumerate(queries)}

    def __getitem__(self, query: str) -> Site:
        fold = self._fold.get(query)
        if fold not in self._learned:
            others = [test for other, test in self._tests if self._fold[other] != fold]
            self._learned[fold] = learn_site(others)
        return self._learned[fold]
