"""Plain A/B traffic, as the sums that `ab`, `decomposed` and `learned` estimate from.

Those methods show the same traffic, so one test serves them all. A replay resamples the pool's
units, which takes no longer for a test of any size than for one of the pool's own.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats
from replay.engine.environment import Environment
from replay.engine.loop import Trace
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import entry
from replay.methods.sums import Estimates, Summing, Sums, Units, add_unit


@entry
def _draw_units(units: Units, stretches: Counts, rng: Generator, products: Floats) -> None:
    """Write the sums of each stretch of impressions. Every ranking gets units equally often."""
    left = 0.0
    for step in range(len(stretches)):
        left += stretches[step]
        while left > 0:
            ranking = int(rng.random() * (len(units.start) - 1))
            first, stop = units.start[ranking], units.start[ranking + 1]
            unit = first + int(rng.random() * (stop - first))
            add_unit(products[step, ranking], units.rows[unit])
            left -= units.rows[unit, 1]


def _resampled(units: Units, sizes: Counts, rng: Generator, products: Floats) -> Sums:
    """In a stretch that is far longer than the pool, it draws how often each unit comes."""
    stretches, by_ranking = np.diff(sizes, prepend=0), np.split(units.rows, units.start[1:-1])
    each = stretches / sum(rows[:, 1].mean() for rows in by_ranking)
    is_long = each * len(by_ranking) > 2 * len(units.rows)
    for steps in np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(is_long)) + 1):
        if not is_long[steps[0]]:
            _draw_units(units, stretches[steps], rng, products[steps[0] : steps[-1] + 1])
            continue
        for step, (ranking, rows) in product(steps, enumerate(by_ranking)):
            products[step, ranking] = rows.T * rng.poisson(each[step] / len(rows), len(rows)) @ rows
    return Sums(np.cumsum(products, axis=0, out=products))


def _serve(
    test: Summing,
    method_rng: Generator,
    users: Any,
    users_rng: Generator,
    impression: Impression,
    impressions: int,
    stop: Flags,
) -> None:
    while impressions > 0 and not stop[0]:
        test.choose(impression, method_rng)
        users.answer(impression, users_rng)
        test.observe(impression)
        impressions -= 1


_serve_compiled = entry(_serve)


def ab_test(
    environment: Environment,
    sizes: Counts,
    method_rng: Generator,
    users_rng: Generator,
    stop: Flags,
) -> Sums:
    """The sums of one A/B test of the environment's input rankings, at each of the rising sizes."""
    comparison = environment.comparison
    products = Sums.empty(comparison, len(sizes)).products
    if environment.units is not None:
        return _resampled(environment.units, sizes, users_rng, products)
    users, serve = environment.fresh_users(), _serve_compiled if environment.is_compiled else _serve
    test, impression = Summing.of(comparison), Impression.empty(comparison.depth)
    for step, impressions in enumerate(np.diff(sizes, prepend=0).tolist()):
        serve(test, method_rng, users, users_rng, impression, impressions, stop)
        products[step] = test.products
    return Sums(products)


def traces_of(comparison: Comparison, sums: Sums, found: Estimates, checkpoints: Counts) -> Trace:
    """The stacked traces that the impression loop would have left. The `sums` are by test and
    size, and the first sizes are the checkpoints."""
    sums = Sums(sums.products[:, : len(checkpoints)])
    is_item = np.eye(len(comparison.items))[comparison.inputs]
    # A test that takes whole users passes each checkpoint by a few impressions.
    impressions = sums.impressions.sum(axis=-1).clip(1)
    shares = sums.impressions[:, -1] / impressions[:, -1:]
    shown = np.zeros((len(shares), len(comparison.candidates) + 1), np.int64)
    shown[:, : len(is_item)] = np.diff(np.rint(shares.cumsum(axis=1) * checkpoints[-1]), prepend=0)
    return Trace(
        estimates=found.values,
        variances=found.variances,
        impressions=sums.impressions @ is_item.sum(axis=1),
        clicks=np.tensordot(sums.clicks, is_item, 2),
        shown=shown,
        earned=sums.values.sum(axis=(-2, -1)) / impressions * checkpoints,
    )
