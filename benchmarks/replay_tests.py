"""How often the replay finds what is not there: `python -m benchmarks.replay_tests`.

Every log is synthetic.
"""

from typing import NamedTuple

import polars as pl
from numpy.random import Generator

from benchmarks.logged_users import log_of, topics
from benchmarks.logs import mean, stored
from benchmarks.running import session_of
from replay.arrays import Floats
from replay.levels import LEVEL
from replay.methods import ab
from replay.methods.base import Options, Recipe
from replay.methods.catalogue import BUILT_IN, resolve
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.report.grid import Grid
from replay.results.study import Replay
from replay.study.engine.batch import Plan
from replay.study.logged import OpenStore
from replay.study.replaying import replay_by_query
from replay.study.selection.queries import Rules
from replay.system.database import MEMORY_LIMIT


@compiled
class OtherCoins(NamedTuple):
    """A/B with other random numbers. An exact copy would get the same ones, and never differ."""

    plain: ab.AB

    def choose(self, impression: Impression, rng: Generator) -> None:
        rng.random()
        self.plain.choose(impression, rng)

    def observe(self, impression: Impression) -> None:
        self.plain.observe(impression)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.plain.estimate(values, variances)


def _start_copy(comparison: Comparison, options: Options) -> OtherCoins:
    return OtherCoins(ab.start(comparison, options))


TWO_COPIES = (BUILT_IN["ab"], Recipe("copy", _start_copy))


def _replayed(log: pl.DataFrame, methods: tuple[Recipe, ...], seed: int) -> Replay:
    plan = Plan(methods, 1_000, 30, seed, Options())
    with stored(log) as store, session_of(plan) as session:
        opened = OpenStore(store, None, None, MEMORY_LIMIT)
        study = replay_by_query(session, opened, Rules(), None, forecast_repeats=0).result
    assert isinstance(study, Replay)
    return study


def two_copies(queries: int, logs: int) -> list[Replay]:
    return [
        _replayed(log_of(topics("pbm", seed, queries), "small", seed), TWO_COPIES, seed)
        for seed in range(logs)
    ]


def shuffled(queries: int, logs: int) -> list[Replay]:
    """All rankings of a query are worth the same, so no method can order them better."""
    found, methods = [], tuple(resolve("ab,dirv-no-err-corr,dirv"))
    for seed in range(logs):
        log = log_of(topics("pbm", seed, queries), "small", seed)
        outcomes = log.select("clicked", "value").sample(fraction=1, shuffle=True, seed=seed)
        found.append(_replayed(log.with_columns(outcomes), methods, seed))
    return found


def _row(name: str, queries: int, studies: list[Replay]) -> list[str]:
    at_end = [study.replay_comparisons[0].p < LEVEL for study in studies]
    over_run = [study.replay_mean_comparisons[0].p < LEVEL for study in studies]
    claims = ["cannot tell" not in study.answer.headline for study in studies]
    rates = [mean(at_end), mean(over_run)] if name == "two copies of A/B" else ["", ""]
    return [name, str(queries), *rates, mean(claims)]


def main() -> None:
    rows = [_row("two copies of A/B", n, two_copies(n, 300)) for n in (1, 6, 30)]
    rows += [_row("shuffled outcomes", n, shuffled(n, 100)) for n in (1, 6, 30)]
    header = ["", "queries", "rejects, at the end", "over the run", "headline claims a difference"]
    print(Grid(header, rows).markdown())


if __name__ == "__main__":
    main()
