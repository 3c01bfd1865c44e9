"""The replay's saving and bias, beside live runs on the same users: `python -m benchmarks.savings`.

The users are synthetic. A log of 30 queries also serves as one of 20, five of 6, and 30 of one.
"""

import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from replay.stats.miss import RUNS_OF_A_SPLIT, Misses
from replay.study.advice.replayed import finding
from replay.study.engine.schedule import run_plan
from replay.study.scores.savings import Savings
from replay.study.scores.tally import misses_of

from benchmarks.logged_users import DEPTH, INPUTS, Topic, topics
from benchmarks.logs import mean
from replay.arrays import Floats
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.methods.comparison import Comparison, Impression
from replay.report.grid import Grid
from replay.results.study import Advice, MethodFigures
from replay.study.engine.batch import Outcome, Plan
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import open_workers
from replay.study.selection.loading import Logged
from replay.study.selection.queries import Query
from replay.study.worlds.forecast import write_log
from replay.study.worlds.replayed import ReplayedQuery

METHODS = ("ab", "dirv", "dirv-no-err-corr", "decomposed")
#: By kind of users, the methods whose assumptions they keep. The last two break DIRV's.
UNBIASED = {
    "cascade": METHODS[1:],
    "onward": ("dirv", "decomposed"),
    "fading": (),
    "halo": (),
}
#: Logged impressions of each input ranking, and of each other one.
SIZES = {"large": (4_000, 400), "small": (400, 60)}
LOGS, LIVE_REPEATS = 20, 600
PLAN = Plan(tuple(resolve(METHODS)), 2_000, 30, 0, Options(), RUNS_OF_A_SPLIT)


def outcomes(scenarios: list[Any], plan: Plan) -> list[Outcome]:
    with open_workers(None, None) as workers:
        return [*run_plan(scenarios, plan, workers, Unfinished(None), lambda _: None)]


def _with_every_ordering(topic: Topic) -> Comparison:
    own = topic.fixed.comparison
    inputs = [*map(own.named, own.inputs)]
    return Comparison.of(inputs, [r for r in permutations(own.items, DEPTH) if r not in inputs])


def live(users: list[Topic], repeats: int = LIVE_REPEATS) -> Floats:
    """By query and method, the true miss². Methods may show what the log has."""
    worlds = [replace(t, fixed=replace(t.fixed, comparison=_with_every_ordering(t))) for t in users]
    squares = []
    for found in outcomes(worlds, replace(PLAN, repeats=repeats, together=1)):
        errors = (found.estimates[:, :, -1] - found.truth[:, None]) / found.truth.mean()
        gaps = [errors[..., i] - errors[..., j] for i in range(INPUTS) for j in range(i)]
        squares.append(np.square(gaps).mean(axis=(0, 1)))
    return np.array(squares)


def replayed(users: list[Topic], size: str, seed: int) -> list[Misses]:
    """Of a fresh log, by query."""
    rng, scenarios = np.random.default_rng([seed, 1]), []
    for topic in users:
        comparison = _with_every_ordering(topic)
        counts = np.repeat(SIZES[size], [INPUTS, len(comparison.candidates) - INPUTS])
        logged = Logged.empty(counts, DEPTH)
        write_log(topic.fixed.users, comparison.candidates, logged, Impression.empty(DEPTH), rng)
        query = Query(topic.key, topic.fixed.names, (), ())
        scenarios.append(ReplayedQuery(query, comparison, logged))
    return [*filter(None, map(misses_of, outcomes(scenarios, replace(PLAN, seed=seed))))]


class Judged(NamedTuple):
    methods: dict[str, MethodFigures]
    answer: Advice
    live_saving: dict[str, float]

    def ends(self, method: str) -> tuple[float, float]:
        low, high = self.methods[method].saving_low, self.methods[method].saving_high
        return -np.inf if low is None else low, np.inf if high is None else high

    def holds(self, method: str) -> bool:
        return self.ends(method)[0] <= self.live_saving[method] <= self.ends(method)[1]

    def accuses(self, method: str) -> bool:
        return any(
            method in reason.replace(",", " ").rstrip(".").split() for reason in self.answer.reasons
        )

    @property
    def is_wrong(self) -> bool:
        """Whether the method that it names is worse than A/B, or it names A/B in vain."""
        if self.answer.method == "ab":
            return max(self.live_saving.values()) > 0
        return self.live_saving.get(self.answer.method or "", 0.0) < 0


def judged(by_query: list[Misses], truth: Floats, queries: int) -> Iterator[Judged]:
    for first in range(0, len(by_query) - queries + 1, queries):
        misses = reduce(operator.add, by_query[first : first + queries])
        methods, savings = (
            {m: MethodFigures(checkpoints=[]) for m in METHODS},
            Savings(PLAN, misses),
        )
        savings.steps = range(-1, 0)
        savings.fill_in(methods)
        plain, *others = truth[first : first + queries].sum(axis=0)
        saved = {method: 1 - own / plain for method, own in zip(METHODS[1:], others, strict=True)}
        yield Judged(methods, finding(methods, savings), saved)


def rows_of(kind: str, size: str, logs: list[list[Misses]], truth: Floats) -> Iterator[list[str]]:
    for queries in (1, 6, 20, 30):
        found = [one for log in logs for one in judged(log, truth, queries)]
        accused = [one.accuses(method) for one in found for method in UNBIASED[kind]]
        yield [
            f"{kind}, {size}, {queries}",
            f"{np.mean([one.live_saving['dirv'] for one in found]):.2f}",
            mean([one.methods["dirv"].saving or 0.0 for one in found]),
            f"{np.median([np.subtract(*one.ends('dirv')[::-1]) for one in found]):.2f}",
            mean([one.holds(method) for one in found for method in METHODS[1:]]),
            mean(accused) if accused else "-",
            mean([(one.answer.method or "").startswith("dirv") for one in found]),
            mean([one.answer.method is not None for one in found]),
            mean([one.is_wrong for one in found]),
        ]


HEADER = ["users, log, queries", "dirv's live saving", "in the replay", "its interval's width"]
HEADER += ["intervals that hold", "falsely accused", "names a DIRV", "names any", "names wrongly"]


def main() -> None:
    rows: list[list[str]] = []
    for kind in UNBIASED:
        truth = live(users := topics(kind, 0))
        for size in SIZES:
            logs = [replayed(users, size, seed) for seed in range(LOGS)]
            rows += rows_of(kind, size, logs, truth)
    print(Grid(HEADER, rows).markdown())


if __name__ == "__main__":
    main()
