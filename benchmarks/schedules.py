"""Nightly schedules against adapting at every impression: `python -m benchmarks.schedules`.

This also counts how often an interleaved test of equal rankers names a winner.
"""

import numpy as np
import polars as pl
from numpy.random import Generator

import replay
from benchmarks.logs import compared, mean
from replay.engine.batch import run_method
from replay.engine.environment import Environment
from replay.engine.run_settings import RunSettings
from replay.engine.scoring import binary_error
from replay.evaluation.selection import loading
from replay.live.compare.by_query.adaptive import learn, next_shares
from replay.live.compare.by_query.impressions import ImpressionArrays
from replay.methods.base import Options, Recipe
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import Impression
from replay.notices import logger
from replay.report.grid import Grid
from replay.simulation.worlds import ec
from replay.simulation.worlds.forecast import write_log
from replay.simulation.worlds.simulated import Design

NIGHTS, EACH_DAY = 10, 1_000


def nightly_error(world: Environment, recipe: Recipe, rng: Generator) -> float:
    """The first day shows the input rankings, and each later one follows that night's schedule."""
    comparison = world.comparison
    number = {item: index for index, item in enumerate(comparison.items)}
    rankings, chances, days = comparison.inputs, None, []
    for _ in range(NIGHTS):
        items = rng.choice(rankings, EACH_DAY, p=chances)
        day = loading.Logged.empty([1] * EACH_DAY, comparison.depth)
        write_log(world.users, items, day, Impression.empty(comparison.depth), rng)
        days.append((items, day.clicked, day.values))
        items, clicked, values = map(np.concatenate, zip(*days, strict=True))
        shown, unit = np.zeros(len(items), np.uint32), np.zeros(len(items), np.uint64)
        logged = ImpressionArrays(
            items, clicked, values, shown, unit, *np.zeros((2, len(items)), int)
        )
        state, (estimates, _) = learn(recipe, comparison, logged)
        shares = next_shares(state, comparison, len(items))
        rankings = np.array([[number[item] for item in ranking] for ranking in shares], np.uint32)
        chances = np.array([*shares.values()]) / sum(shares.values())
    return float(binary_error(estimates, world.truth))


def errors(method: str, user: str, repeats: int) -> tuple[list[float], list[float]]:
    """With schedules, and with a choice at every impression, in the same synthetic worlds."""
    recipe, rng, scheduled, adapting = BUILT_IN[method], np.random.default_rng(0), [], []
    plan = RunSettings((recipe,), NIGHTS * EACH_DAY, repeats, 0, Options())
    for repeat in range(repeats):
        world = ec.Shop(Design(user=user)).environment(rng)
        scheduled.append(nightly_error(world, recipe, rng))
        trace = run_method(recipe, world, plan, "ec", repeat, np.zeros(1, bool))
        adapting.append(float(binary_error(trace.estimates[-1], world.truth)))
    return scheduled, adapting


def equal_interleaving_names_a_winner(method: str, seed: int) -> bool:
    """Two equal rankers. A few synthetic users make most requests, and their tastes differ."""
    rng, trial = np.random.default_rng(seed), replay.Trial(f"t{seed}", ["a", "b"], method, depth=4)
    activity = rng.lognormal(0, 1.5, 400)
    liking = rng.beta(1, 3, (400, 8))
    rows = []
    for impression, user in enumerate(rng.choice(400, 3_000, p=activity / activity.sum())):
        shown = trial.show({"a": [0, 1, 2, 3], "b": [4, 5, 6, 7]}, impression, user, impression % 3)
        clicked = rng.random(4) < liking[user, shown.ranking] / [1, 2, 3, 4]
        rows.append(shown.record | {"clicked": clicked.tolist()})
    log = pl.DataFrame(rows).drop("lists", "notes")
    return compared(log)["answer"]["likely_ranker"] is not None


def main() -> None:
    logger.disabled, rows = True, []
    for user in ("cascade", "pbm"):
        for method in ("dirv", "contrast"):
            rows.append([user, method, *(mean(x, ".3f") for x in errors(method, user, 200))])
    print(
        Grid(["users", "method", "nightly", "every impression"], rows, (0, 1)).markdown(),
        flush=True,
    )
    for method in ("tdm", "pairs"):
        named = [equal_interleaving_names_a_winner(method, seed) for seed in range(100)]
        print(f"{method}, equal rankers: a winner is named in {mean(named)}")


if __name__ == "__main__":
    main()
