"""Synthetic input rankings that differ, and yet have exactly the same value."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.live import in_the_loop
from benchmarks.sites import Topic
from replay.engine.ab_tests import ab_test
from replay.engine.environment import Environment
from replay.engine.run_settings import RunSettings
from replay.levels import LEVEL
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN
from replay.methods.site_prior import UNKNOWN_SITE
from replay.simulation.worlds import ec, shop
from replay.simulation.worlds.pilot import Piloted
from replay.simulation.worlds.simulated import Design, simulated_world
from replay.simulation.worlds.users import USERS, SimulatedUsers, expected_clicks
from replay.stats.intervals import anytime_reach

LOOK_EVERY, DEPTH = 100, Design.depth


def equal_world(name: str, user: str, twins: bool, rng: Generator) -> Environment:
    """Two rankings that share four items.

    With `twins`, each other item has a twin at its position, so even credit is equal. Without, the
    orders differ, and the second ranking's own items are priced to make up for that.
    """
    catalogue = (ec if name == "ec" else shop).products(rng)
    first = rng.permutation(DEPTH)
    second = np.where(first < 4, first, first + DEPTH)
    rankings = {"one": first, "other": second if twins else rng.permutation(second)}
    world = simulated_world(name, catalogue, rankings, USERS[user], rng)
    users, (one, other) = world.users, world.comparison.inputs
    assert isinstance(users, SimulatedUsers)
    values, own, behaviour = users.values, other >= DEPTH, users.behaviour
    if twins:
        by_item = users.attraction, values.start, values.stop, values.chance, *behaviour[2:6]
        for array in (*by_item, world.comparison.predicted_variance):
            if isinstance(array, np.ndarray):
                array[other] = array[one]
        return replace(world, truth=np.ones(2))
    chance, worth = expected_clicks(users, world.comparison.inputs)
    of_own = (chance * worth)[1, own] @ world.item_mean[other[own]]
    factor = 1 + (world.truth[0] - world.truth[1]) / of_own
    if not 0.5 < factor < 2:
        return equal_world(name, user, twins, rng)
    values.amounts[values.start[other[own]]] *= factor
    return replace(world, truth=np.ones(2))


def false_alarms(
    name: str, user: str, methods: Sequence[str], experiments: int, impressions: int = 10_000
) -> dict[str, float]:
    """The share of experiments in which an any-time interval ever excludes 0."""
    looks, found = np.arange(LOOK_EVERY, impressions + 1, LOOK_EVERY), {}
    reach = np.array([anytime_reach(n, impressions, LEVEL) for n in looks.tolist()])
    for method in methods:
        recipe, alarms, rng = BUILT_IN[method], 0, np.random.default_rng(2026)
        design, plan = Design(user=user), RunSettings((recipe,), impressions, 32, 2026, Options())
        simulation = ec.Shop(design) if name == "ec" else shop.RarePurchases(design)
        sites = Piloted.of(simulation, plan).sites if recipe.learns else [UNKNOWN_SITE]
        for experiment in range(experiments):
            world = equal_world(name, user, not recipe.measures_value, rng)
            if recipe.from_sums:
                comparison = replace(world.comparison, site=sites[experiment % len(sites)])
                sums = ab_test(world, looks, rng, rng, np.zeros(1, bool))
                values, variances = recipe.from_sums(comparison, sums)
            else:
                found_live = in_the_loop(method, Topic(world), looks, 1, int(rng.integers(2**32)))
                values, variances = (one[0] for one in found_live)
            gaps = np.abs(values[:, 0] - values[:, 1])
            alarms += bool((gaps > reach * np.sqrt(variances[:, 1, 0])).any())
        found[method] = alarms / experiments
    return found
