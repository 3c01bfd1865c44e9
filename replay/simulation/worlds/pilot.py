"""Pilots: what `learned` knows of the users before a simulation or a forecast begins.

A pilot is an A/B test of each of 20 other queries, as large as the test in question. So it is what
a team would know from 20 earlier tests.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from replay.engine.ab_tests import ab_test
from replay.engine.environment import Environment, Scenario
from replay.engine.run_settings import RunSettings
from replay.methods.learned.site import QueryTest, learn_site
from replay.methods.site_prior import Site
from replay.methods.sums import Sums
from replay.simulation.worlds.own_users import WithOwnUsers
from replay.stats.streams import Purpose, stream

PILOT_QUERIES, MOST_IMPRESSIONS = 20, 1_000_000
#: A simulation has up to so many pilots, which take turns of so many repeats.
PILOTS, TURN = 4, 8


def pilot_test(world: Environment, settings: RunSettings, rng: Generator) -> QueryTest:
    sizes = np.array([min(settings.impressions, MOST_IMPRESSIONS)])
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
    def of(cls, scenario: Scenario, settings: RunSettings) -> "Piloted":
        draw = (
            scenario.unscored_world if isinstance(scenario, WithOwnUsers) else scenario.environment
        )
        sites = []
        for number in range(min(-(-settings.repeats // TURN), PILOTS)):
            rng = stream(settings.seed, scenario.key, number, Purpose.PILOT)
            sites.append(
                learn_site([pilot_test(draw(rng), settings, rng) for _ in range(PILOT_QUERIES)])
            )
        return cls(scenario.key, scenario.fingerprint, scenario, sites)

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        world, site = self.scenario.environment(rng, repeat), self.sites[repeat // TURN % PILOTS]
        return replace(world, comparison=replace(world.comparison, site=site))


def with_pilots(scenarios: Iterable[Scenario], settings: RunSettings) -> Iterator[Scenario]:
    """The simulations, each with pilots of its own if a method needs them."""
    return (
        Piloted.of(scenario, settings) if settings.learns else scenario for scenario in scenarios
    )
