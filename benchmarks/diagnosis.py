"""How often the diagnosis finds planted queries, and how often it fails on clean synthetic logs.

    python -m benchmarks.diagnosis [LOGS]

A log has the paper's size: 30 queries, with about 1,300,000 impressions in all.
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.sites import Topic, fading, site, topic
from replay.evaluation.diagnosis import TESTS, diagnose
from replay.evaluation.selection.queries import Query
from replay.methods.base import CASCADE, VALUE_BY_NEIGHBOUR, VALUE_BY_POSITION, Options
from replay.results.study import Assumption
from replay.simulation.worlds.users import USERS

QUERIES, PLANTED = 30, 5
#: The impressions of each input ranking, and of all other orderings of a query together.
OF_AN_INPUT, OF_THE_OTHERS = 8_000, 20_000
Make = Callable[[int, str, Generator], Topic]


def clean(buying: float = 1.0, visits: int = 1) -> Make:
    return lambda _, name, rng: replace(
        topic(name, USERS["cascade"], rng, buying=buying), visits=visits, differ=False
    )


def planted(users: str) -> Make:
    odd = fading(0.25) if users == "fading" else USERS[users]
    return lambda number, name, rng: topic(name, odd if number < PLANTED else USERS["cascade"], rng)


def diagnosed(make: Make, seed: int, share: float = 1.0) -> dict[str, Assumption]:
    """Of one log, with a share of the usual size. Users who return read at a pace of their own."""
    rng, log = np.random.default_rng([seed, 1]), []
    for one in site(QUERIES, seed, make):
        comparison = one.world.comparison
        sizes = np.full(
            len(comparison.candidates), OF_THE_OTHERS / (len(comparison.candidates) - 3)
        )
        sizes[:3] = OF_AN_INPUT
        logged = one.logged(np.ceil(share * sizes / one.visits).astype(int), rng)
        if one.visits > 1:
            logged.values[...] *= rng.lognormal(0, 0.5, len(logged.user))[logged.user, None]
        rankings = tuple(map(comparison.named, comparison.candidates))
        log.append((Query(one.world.query, one.world.names, rankings, ()), logged))
    return {row.name: row for row in diagnose(log, (), Options())}


def _share(hits: list[bool]) -> str:
    mean = np.mean(hits)
    return f"{mean:.1%} ± {np.sqrt(mean * (1 - mean) / len(hits)):.1%}"


def main(logs: int) -> None:
    print(f"| clean synthetic logs that fail | {' | '.join(TESTS)} |\n|---|--:|--:|--:|")
    for title, make, share in (
        ("the paper's size", clean(), 1.0),
        ("a twentieth of it", clean(), 0.05),
        ("users return 10 times", clean(visits=10), 1.0),
        ("5% of clicks buy", clean(buying=0.05), 1.0),
    ):
        found = [diagnosed(make, seed, share) for seed in range(logs)]
        cells = (_share([one[name].holds is False for one in found]) for name in TESTS)
        print(f"| {title} | {' | '.join(cells)} |", flush=True)
    print(
        "\n| five planted queries | test | four or more named | others named |\n|---|---|--:|--:|"
    )
    for users, name in (
        ("pbm", CASCADE),
        ("fading", VALUE_BY_POSITION),
        ("halo", VALUE_BY_NEIGHBOUR),
    ):
        named = [diagnosed(planted(users), seed)[name].queries for seed in range(logs // 2)]
        right = [sum(int(query[1:]) < PLANTED for query in queries) for queries in named]
        wrong = np.array([len(queries) for queries in named]) - right
        others = f"{wrong.mean():.2f} ± {wrong.std() / np.sqrt(len(wrong)):.2f}"
        print(f"| {users} | {name} | {_share([n >= 4 for n in right])} | {others} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
