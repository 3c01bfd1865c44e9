"""The answer of `replay run` beside live tests of the same synthetic users.

    python -m benchmarks.savings [KIND…]

Each kind of site writes 20 logs, which are imported and replayed with default settings. The truth
is the traffic at which a live method's RMSE reaches A/B's at the size of that log's answer.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.random import Generator

import replay
from benchmarks import live
from benchmarks.logs import mean, stored
from benchmarks.sites import Topic, as_frame, fading, site, topic
from replay.evaluation.selection.loading import Logged
from replay.methods.catalogue import BUILT_IN
from replay.methods.learned.site import QueryTest, Sites
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.record import Summary
from replay.simulation.worlds.users import USERS

LOGS, SEED = 20, 2027
#: A live method gets about so many impressions over all queries and repeats, and so many repeats.
LIVE_IMPRESSIONS, LEAST_REPEATS, MOST_RUNS = 80_000_000, 6, 2_000
#: The sizes at which live errors are taken, as shares of the answer's size.
SHARES = 2.0 ** np.array([-6, -5, -4, -3, -2, -1.5, -1, -0.5, 0, 0.5, 1.2])
CASCADE, ROTATED = USERS["cascade"], (np.arange(22)[:, None] + np.arange(3)) % 23


@dataclass(frozen=True)
class Kind:
    make: Callable[[int, str, Generator], Topic]
    queries: int = 30
    #: The logged impressions of each input ranking, and of each other candidate.
    logged: tuple[int, int] = (6_600, 100)
    methods: tuple[str, ...] = ("dirv", "decomposed", "learned")
    #: What becomes of the log before it is imported, and the further arguments of `run`.
    saved_as: Callable[[pl.DataFrame], pl.DataFrame] = lambda log: log
    options: dict[str, Any] = field(default_factory=dict)

    def logs(self, topics: list[Topic], rng: Generator) -> list[Logged]:
        logs = []
        for one in topics:
            inputs, candidates = len(one.truth), len(one.world.comparison.candidates)
            shown = np.repeat(self.logged, [inputs, candidates - inputs]) * one.traffic
            logs.append(one.logged(shown[shown > 0] // one.visits, rng))
        return logs


def _dominant(number: int, name: str, rng: Generator) -> Topic:
    one = topic(name, CASCADE if number else fading(0.25), rng)
    return one if number else replace(one, traffic=11)


AB_TRAFFIC = ("decomposed", "learned")
KINDS = {
    "cascade": Kind(lambda _, name, rng: topic(name, CASCADE, rng)),
    "by position": Kind(
        lambda _, name, rng: topic(name, USERS["pbm"], rng),
        methods=("dirv", "dirv-no-err-corr", *AB_TRAFFIC),
    ),
    "halo": Kind(lambda _, name, rng: topic(name, USERS["halo"], rng), methods=AB_TRAFFIC),
    "rare purchases that fade": Kind(
        lambda _, name, rng: topic(name, fading(0.15), rng, buying=0.02)
    ),
    "one dominant query fades": Kind(_dominant, 12),
    "users return 20 times": Kind(
        lambda _, name, rng: replace(topic(name, CASCADE, rng), visits=20),
        logged=(13_200, 0),
        methods=AB_TRAFFIC,
    ),
    "one small query": Kind(lambda _, name, rng: topic(name, CASCADE, rng), 1, (400, 60)),
    "5 of 30 queries fade": Kind(
        lambda number, name, rng: topic(name, CASCADE if number > 4 else fading(0.25), rng)
    ),
    "sorted, without times or ids": Kind(
        lambda _, name, rng: topic(name, CASCADE, rng),
        saved_as=lambda log: log.drop("impression"),
        methods=AB_TRAFFIC,
    ),
    "users reload 5 times": Kind(
        lambda _, name, rng: replace(topic(name, CASCADE, rng), visits=5, differ=False),
        logged=(6_600, 0),
        methods=AB_TRAFFIC,
    ),
    "one query has hardly a click": Kind(
        lambda number, name, rng: topic(name, CASCADE, rng, appeal=1 if number else 0.0005),
        methods=AB_TRAFFIC,
    ),
    "22 rotated rankings": Kind(
        lambda _, name, rng: topic(name, USERS["pbm"], rng, ROTATED, 23),
        queries=1,
        logged=(740, 0),
        options={"rankings": 22, "impressions": 2_000},
    ),
}


class Judged(NamedTuple):
    """One log's replay, and by method the live curve and the least and most of the live saving."""

    summary: Summary
    curves: dict[str, live.Curve]
    savings: dict[str, tuple[float, float]]

    def holds(self, method: str) -> bool:
        found, (least, most) = self.summary["methods"][method], self.savings[method]
        low, high = (
            -np.inf if found[x] is None else found[x] for x in ("saving_low", "saving_high")
        )
        return low <= most and least <= high

    def live_coverage(self, method: str) -> float:
        curve = self.curves[method]
        return curve.at(curve.coverage, self.summary["answer"]["impressions"])

    @property
    def is_wrong(self) -> bool:
        """Whether the method that it names costs traffic live, or it names A/B in vain."""
        named = self.summary["answer"]["method"]
        if named == "ab":
            return any(least > 0 for least, _ in self.savings.values())
        return named is not None and self.savings[named][1] < 0


def _replays(kind: Kind, topics: list[Topic], logs: int) -> Iterator[tuple[Summary, Sites]]:
    """With the priors that `learned` would take from each log into a live test."""
    for seed in range(logs):
        rng = np.random.default_rng([SEED, seed])
        logged = kind.logs(topics, rng)
        with stored(kind.saved_as(as_frame(topics, logged, rng))) as store:
            results = replay.run(store, methods=["ab", *kind.methods], seed=seed, **kind.options)
        tests = [
            (one.world.query, QueryTest.of(one.world.comparison.inputs, one.sums(own)))
            for one, own in zip(topics, logged, strict=True)
        ]
        yield results.summary, Sites(tests)


def judged(kind: Kind, logs: int = LOGS, impressions: int = LIVE_IMPRESSIONS) -> list[Judged]:
    topics = site(kind.queries, SEED, kind.make)
    replays = [*_replays(kind, topics, logs)]
    sizes = (SHARES * np.median([one["answer"]["impressions"] for one, _ in replays])).astype(int)
    runs = min(impressions // sizes[-1], MOST_RUNS) / sum(one.traffic for one in topics)
    repeats = [max(round(runs * one.traffic), LEAST_REPEATS) for one in topics]
    tests = [live.ab_tests(one, sizes, repeats[n], n) for n, one in enumerate(topics)]

    def curve(method: str, sites: Sites | None = None) -> live.Curve:
        found = [
            live.read(method, one, tests[n], sites[one.world.query] if sites else None)
            if BUILT_IN[method].from_sums
            else live.in_the_loop(method, one, sizes, repeats[n], n)
            for n, one in enumerate(topics)
        ]
        return live.Curve.of(topics, sizes, found)

    # What `learned` does live depends on the log that it learned from, unless that has one query.
    by_log = ["learned"] if "learned" in kind.methods and kind.queries > 1 else []
    plain, shared = curve("ab"), {m: curve(m) for m in kind.methods if m not in by_log}
    found = []
    for summary, sites in replays:
        curves = shared | {m: curve(m, sites) for m in by_log}
        size = summary["answer"]["impressions"]
        found.append(Judged(summary, curves, {m: c.saving(plain, size) for m, c in curves.items()}))
    return found


def _median(savings: list[float | None]) -> str:
    middle = np.median([-np.inf if saving is None else saving for saving in savings])
    return f"{middle:.0%}" if middle >= -1 else "below −100%"


def rows_of(name: str, found: list[Judged]) -> Iterator[list[str]]:
    named = [one.summary["answer"]["method"] for one in found]
    for method in found[0].savings:
        own = [one.summary["methods"][method] for one in found]
        coverage = [one.live_coverage(method) for one in found]
        ends = (
            np.median([figures[end] for figures in own])
            for end in ("coverage_low", "coverage_high")
        )
        yield [
            name,
            method,
            _median([one.savings[method][1] for one in found]),
            _median([figures["saving"] for figures in own]),
            f"{sum(one.holds(method) for one in found)}",
            f"{named.count(method)}",
            f"{np.mean(coverage):.0%}",
            "{:.0%} to {:.0%}".format(*ends),
        ]
    holding = [float(np.mean([*map(one.holds, one.savings)])) for one in found]
    wrong = f"{sum(one.is_wrong for one in found)} wrongly"
    yield [name, "all", "", "", mean(holding, ".0%"), wrong, "", ""]


HEADER = ["synthetic site", "method", "live saving", "replayed (median)", "intervals that hold"]
HEADER += ["named", "live coverage", "replayed (median)"]


def main() -> None:
    logger.disabled = True
    for name in sys.argv[1:] or KINDS:
        print(Grid(HEADER, [*rows_of(name, judged(KINDS[name]))]).markdown(), "\n", flush=True)


if __name__ == "__main__":
    main()
