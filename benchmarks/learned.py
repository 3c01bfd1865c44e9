"""`learned` beside A/B and DIRV, live on synthetic users: `python -m benchmarks.learned`.

Each query has three input rankings of three among five items. `learned` takes its prior from 16
other queries, whose logs are large or small, or from none.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator

import replay
from benchmarks import live
from benchmarks.equal import false_alarms
from benchmarks.logs import mean
from benchmarks.sites import Topic, site, topic
from replay.arrays import Floats
from replay.levels import Z_95
from replay.methods.learned.site import QueryTest, learn_site
from replay.methods.site_prior import Site
from replay.methods.sums import Estimates, Sums
from replay.notices import logger
from replay.report.grid import Grid, with_error
from replay.simulation.worlds.users import USERS, UserModel

#: The method's constants were chosen on other seeds.
SEED, QUERIES, REPEATS = 2027, 240, 3
SIZES = np.array([500, 5_000, 100_000])
#: Each of so many logs to learn from has so many queries, and these impressions of each ranking.
LOGS, OTHERS, LOGGED = 8, 16, {"large": 12_000, "small": 1_700, "none": 0}
Maker = Callable[[int, str, Generator], Topic]


def _of(users: UserModel, buying: float = 1.0, visits: int = 1) -> Maker:
    return lambda _, name, rng: replace(topic(name, users, rng, buying=buying), visits=visits)


KINDS = {name: _of(users) for name, users in USERS.items()}
KINDS["5% of clicks buy"] = _of(USERS["pbm"], buying=0.05)
KINDS["users return 5 times"] = _of(USERS["pbm"], visits=5)
#: The users of the query, and those of the rest of its site.
ODD = [("fading", "cascade"), ("halo", "pbm")]


@cache
def sites(kind: str, logged: int) -> list[Site]:
    rng, found = np.random.default_rng(SEED), []
    for log in range(LOGS):
        others = site(OTHERS if logged else 0, SEED + 1 + log, KINDS[kind])
        sums = [one.sums(one.logged(np.full(3, logged // one.visits), rng)) for one in others]
        inputs = [one.world.comparison.inputs for one in others]
        found.append(learn_site([*map(QueryTest.of, inputs, sums)]))
    return found


@cache
def tested(kind: str) -> list[tuple[Topic, Sums]]:
    topics = site(QUERIES, SEED, KINDS[kind])
    return [(one, live.ab_tests(one, SIZES, REPEATS, n)) for n, one in enumerate(topics)]


def _figures(kind: str, found: list[Estimates]) -> Floats:
    """By figure, query and size: the squared error, the coverage, and the paper's binary error."""
    rows = []
    for (one, _), estimates in zip(tested(kind), found, strict=True):
        errors, variances = live.pair_errors(one, estimates)
        true = np.subtract(*one.truth[np.array(np.triu_indices(3, 1))])
        each = errors**2, errors**2 <= Z_95**2 * variances, (true + errors) * true <= 0
        rows.append(np.mean(each, axis=(1, 3)))
    return np.swapaxes(rows, 0, 1)


def figures(kind: str, method: str, priors: list[Site] | None = None) -> Floats:
    found = [
        live.read(method, one, tests, priors[n % LOGS] if priors else None)
        for n, (one, tests) in enumerate(tested(kind))
    ]
    return _figures(kind, found)


def _ratio(own: Floats, plain: Floats) -> str:
    ratio = own.sum() / plain.sum()
    return with_error(
        ratio, float(np.std(own - ratio * plain) / plain.mean() / len(own) ** 0.5), ".2f"
    )


def _rows(name: str, kind: str, of_site: str) -> Iterator[list[str]]:
    plain = figures(kind, "ab")[0]
    for size, logged in LOGGED.items():
        if logged or kind == of_site:
            squares, held, _ = figures(kind, "learned", sites(of_site, logged))
            ratios = map(_ratio, squares.T, plain.T)
            yield [name, size, *ratios, *(f"{share:.1%}" for share in held.mean(axis=0))]


def against_ab() -> Grid:
    rows = [row for kind in KINDS for row in _rows(kind, kind, kind)]
    rows += [row for kind, rest in ODD for row in _rows(f"{kind} among {rest}", kind, rest)]
    sizes = [f"{size:,}" for size in SIZES]
    header = [*(f"over A/B at {n}" for n in sizes), *(f"coverage at {n}" for n in sizes)]
    return Grid(["synthetic users", "log to learn from", *header], rows, (0, 1))


def against_dirv() -> Grid:
    """At 5,000 impressions. DIRV cannot keep a user on one ranking, so users do not return."""
    rows, ratios = [], []
    for kind in (kind for kind in KINDS if tested(kind)[0][0].visits == 1):
        runs = [
            live.in_the_loop("dirv", one, SIZES[:2], REPEATS, n)
            for n, (one, _) in enumerate(tested(kind))
        ]
        dirv, plain = _figures(kind, runs)[..., 1], figures(kind, "ab")[..., 1]
        own = figures(kind, "learned", sites(kind, LOGGED["large"]))[..., 1]
        ratios.append(dirv[0].sum() / own[0].sum())
        squares = [_ratio(one[0], plain[0]) for one in (dirv, own)]
        errors = [mean(one[2].tolist(), ".3f") for one in (plain, dirv, own)]
        rows.append([kind, *squares, f"{ratios[-1]:.1f}", *errors])
    rows.append(["geometric mean", "", "", f"{np.exp(np.log(ratios).mean()):.1f}", "", "", ""])
    header = ["dirv over A/B", "learned over A/B", "dirv over learned"]
    return Grid(["synthetic users", *header, "binary error: ab", "dirv", "learned"], rows)


def deciding() -> Grid:
    """In the simulations, at depth 10, where DIRV's assumptions hold."""
    rows, methods = [], ["ab", "dirv", "learned"]
    for name, world, flags in (
        ("EC", "ec", {}),
        ("EC, overlap 80%", "ec", {"overlap": 0.8, "impressions": 30_000}),
        ("EC, depth 3", "ec", {"depth": 3, "rankings": 3}),
    ):
        found = replay.simulate(world, methods=methods, repeats=200, seed=SEED, **flags).summary
        needed = [found["methods"][method]["impressions_to_decide"] for method in methods]
        rows.append([name, *(f"{count:,}" if count else "not reached" for count in needed)])
    return Grid(["impressions to decide half of the pairs", *methods], rows)


def between_equals() -> Grid:
    rows = [
        [f"{world}, {user}", f"{false_alarms(world, user, ['learned'], 200)['learned']:.1%}"]
        for world, user in (("ec", "cascade"), ("ec", "halo"), ("shop", "pbm"), ("shop", "fading"))
    ]
    return Grid(["equal rankings, 100 looks at each of 200 tests", "names a winner"], rows)


def main() -> None:
    logger.disabled = True
    for table in (against_ab, against_dirv, deciding, between_equals):
        print(table().markdown(), "\n", flush=True)


if __name__ == "__main__":
    main()
