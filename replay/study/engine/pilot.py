"""Pilots: what `learned` knows of the users before a simulation or a forecast begins.

A pilot is an A/B test of each of 20 other queries, as large as the test in question. So it is what
a team would know from 20 earlier tests.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from replay.methods.learned.prior import Site
from replay.methods.learned.site import QueryTest, learn_site
from replay.methods.sums import Sums
from replay.stats.streams import Purpose, stream
from replay.study.engine.ab_tests import ab_test
from replay.study.engine.plan import Plan
from replay.study.worlds.base import Scenario, World
from replay.study.worlds.own_users import WithOwnUsers

PILOT_QUERIES, MOST_IMPRESSIONS = 20, 1_000_000
#: A simulation has up to so many pilots, which take turns of so many repeats.
PILOTS, TURN = 4, 8


def pilot_test(world: World, plan: Plan, rng: Generator) -> QueryTest:
    sizes = np.array([min(plan.impressions, MOST_IMPRESSIONS)])
    sums = ab_test(world, sizes, rng, rng, np.zeros(1, bool))
    return QueryTest.of(world.comparison.inputs, Sums(sums.products[0]))


@dataclass(frozen=True)
class Piloted:
    """A simulation whose comparisons come with a site."""

    key: str
    fingerprint: str
    scenario: Scenario
    sites: list[Site]

    @classmethod
    def of(cls, scenario: Scenario, plan: Plan) -> "Piloted":
        draw = scenario.unscored_world if isinstance(scenario, WithOwnUsers) else scenario.world
        sites = []
        for number in range(min(-(-plan.repeats // TURN), PILOTS)):
            rng = stream(plan.seed, scenario.key, number, Purpose.PILOT)
            sites.append(
                learn_site([pilot_test(draw(rng), plan, rng) for _ in range(PILOT_QUERIES)])
            )
        return cls(scenario.key, scenario.fingerprint, scenario, sites)

    def world(self, rng: Generator, repeat: int = 0) -> World:
        world, site = self.scenario.world(rng, repeat), self.sites[repeat // TURN % PILOTS]
        return replace(world, comparison=replace(world.comparison, site=site))


def with_pilots(scenarios: Iterable[Scenario], plan: Plan) -> Iterator[Scenario]:
    """The simulations, each with pilots of its own if a method needs them."""
    return (Piloted.of(scenario, plan) if plan.learns else scenario for scenario in scenarios)
