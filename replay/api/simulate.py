"""`replay simulate`."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import Any

from replay.api.output import publish
from replay.api.studies import (
    open_store,
    running,
)
from replay.api.types import Methods, PathLike, Variances
from replay.engine.run_settings import RunSettings
from replay.errors import ReplayError, check_choice
from replay.evaluation.scores.summarise import Goals
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.report.display import Results
from replay.simulation.simulating import WORLDS, SimulationRequest, simulate_scenario
from replay.simulation.worlds import shop
from replay.simulation.worlds.own_users import WithOwnUsers, adopt
from replay.simulation.worlds.simulated import Design
from replay.system.database import MEMORY_LIMIT
from replay.system.files import portable
from replay.system.own_code import name_of


def _feature_ids(given: str | Sequence[int] | None) -> Sequence[int] | None:
    if not isinstance(given, str):
        return given
    try:
        return [int(part) for part in given.split(",")]
    except ValueError:
        raise ReplayError(
            f"--features takes feature ids, such as 5,10,15, not {given!r}."
        ) from None


def simulate(
    world: str,
    paths: PathLike | Sequence[PathLike] = (),
    out: PathLike | None = None,
    *,
    overlap: float = Design.overlap,
    user: Any = None,
    depth: int = Design.depth,
    rankings: int | None = None,
    features: str | Sequence[int] | None = None,
    metric: str | None = None,
    variance_model: Variances = None,
    by: str = "query",
    methods: Methods = None,
    seed: int = 0,
    gamma: float = Options.gamma,
    click_model: str = Options.click_model,
    target_error: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    daily_impressions: float | None = None,
    impressions: int = 10_000,
    repeats: int = 30,
) -> Results:
    """Run comparison methods on synthetic users, whose true preferences are known.

    Args:
        world: One of `ec`, `letor`, `news` and `shop`.
        paths: LETOR files for `letor`, or a store for `news`.
        out: The folder to write the results and their page to. An interrupted run resumes from
            there. In Python it is optional.
        overlap: How alike the input rankings are, from 0 to 1.
        user: The user model, such as `cascade`, `pbm` or `fading`; or your own as `FILE.py:CLASS`.
            By default it is `cascade`, and in `shop` it is `pbm`. docs/methods.md lists them. In
            Python it can also be an instance, as docs/extend.md describes.
        depth: The number of positions in a ranking. What happened below them is dropped.
        rankings: The number of input rankings. By default there are 5, and in `shop` 3.
        features: For `letor`, the ids of the features that each give an input ranking, such as
            5,10.
        metric: The value to compare: a value column, or `clicks`. By default it is the store's
            first.
        variance_model: A model from `replay train-variance`, or a table of item and variance. In
            Python it can also be a `VarianceModel` or a mapping.
        by: Compare the rankings of one query, or in `letor` whole rankers over many queries.
        methods: The methods to run, such as `ab`, `dirv` or `dirv:gamma=0.1`; `paper`; `all`; or
            your own as `FILE.py:CLASS`. By default they are those of docs/methods.md. In Python the
            list can also hold instances of a `Method`.
        seed: One seed gives one result, on any number of cores.
        gamma: DIRV's weight on showing the input rankings.
        click_model: DIRV's click model: `cascade` or `pbm`.
        target_error: The binary error at which traffic is compared. By default it is A/B's final
            one.
        jobs: The number of cores to use. By default it is all of them.
        scheduler: The address of a Dask cluster to run on.
        daily_impressions: The daily traffic of one test, by which times are also given in days.
        impressions: The impressions that each method gets.
        repeats: The number of independent repeats. More give smaller standard errors.

    Returns:
        `Results`, which prints as the answer and its table.

    Raises:
        ReplayError: If an argument is out of range or does not apply to the world, or a file cannot
            be read.

    Example:
        >>> results = replay.simulate("ec", methods="ab,dirv", impressions=1000, repeats=8)
        >>> results.curves["checkpoint"].max()
        1000
    """
    check_choice("world", world, WORLDS)
    recipes, goals = tuple(resolve(methods, by)), Goals(target_error, daily_impressions)
    settings = RunSettings(recipes, impressions, repeats, seed, Options(gamma, click_model))
    if by == "ranker" and world != "letor":
        raise ReplayError("--by ranker needs many queries. Use `simulate letor`.")
    usual = shop.DESIGN if world == "shop" else Design()
    built_in = user if isinstance(user, str) and ":" not in user else None
    own_users = adopt(user) if user is not None and built_in is None else None
    if own_users is not None and by == "ranker":
        raise ReplayError("Users of your own work by query. Leave out --by ranker.")
    design = Design(
        built_in or usual.user, depth, usual.rankings if rankings is None else rankings, overlap
    )
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    opener = partial(
        open_store, metric=metric, variance_model=variance_model, memory_limit=MEMORY_LIMIT
    )
    request = SimulationRequest(
        given, design, _feature_ids(features), metric, variance_model, by, opener
    )
    with running(out, jobs, scheduler) as start:
        scenario, own = WORLDS[world](request)
        recorded = {"world": world, "paths": [*map(portable, given)], **asdict(design), **own}
        if own_users is not None:
            scenario = WithOwnUsers(scenario, own_users)
            recorded["user"] = name_of(own_users)
        record = simulate_scenario(settings, scenario, recorded, goals, start)
        return publish(record, "simulate", by, out)
