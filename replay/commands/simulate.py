"""`replay simulate`."""

import os
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import Model, Running, finish, folder_of, goals_of, plan_of
from replay.errors import ReplayError, check_choice
from replay.report.display import Results
from replay.study.simulating import WORLDS, Request, simulation
from replay.study.worlds import shop
from replay.study.worlds.own_users import Users, WithOwnUsers, adopt
from replay.study.worlds.simulated import Design
from replay.study.worlds.users import USERS
from replay.system.files import PathLike, portable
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


@with_flags(Running, impressions=10_000)
def simulate(
    world: Annotated[str, Flag("WORLD", f"One of {', '.join(WORLDS)}.", positional=True)],
    paths: Annotated[
        PathLike | Sequence[PathLike],
        Flag("PATH", "LETOR files, or a store for news.", repeatable=True, positional=True),
    ] = (),
    out: flags.Out = None,
    *,
    overlap: Annotated[
        float, Flag("X", "How alike the rankings are, from 0 to 1.")
    ] = Design.overlap,
    user: Annotated[
        str | Users | type[Users] | None,
        Flag("NAME", f"One of {', '.join(USERS)}; or FILE.py:CLASS.", "cascade; in shop, pbm"),
    ] = None,
    depth: flags.Depth = Design.depth,
    rankings: Annotated[int | None, Flag("N", "Input rankings.", "5; in shop, 3")] = None,
    features: Annotated[
        str | Sequence[int] | None, Flag("5,10", "A feature for each ranking (letor).")
    ] = None,
    metric: flags.Metric = None,
    variance_model: Model = None,
    by: flags.By = "query",
    **running: Unpack[Running],
) -> Results:
    """Run comparison methods on synthetic users, in the world `ec`, `letor`, `news` or `shop`.

    By default there are five rankings and cascade users; in `shop`, three and position-based ones.

    `letor` takes LETOR files as `paths`, and has an input ranking for each of `features`. `news`
    takes a store, and optionally a `metric` and a `variance_model`. With `by="ranker"`, each
    feature of `letor` is a ranker, and a query is drawn for each impression. `user` may be a class
    of your own, as docs/extend.md describes.
    """
    check_choice("world", world, WORLDS)
    plan = plan_of(running, by, running["impressions"], running["repeats"])
    goals, folder = goals_of(running), folder_of(out)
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
    request = Request(given, design, _feature_ids(features), metric, variance_model, by)
    scenario, own = WORLDS[world](request)
    settings = {"world": world, "paths": [*map(portable, given)], **asdict(design), **own}
    if own_users is not None:
        scenario = WithOwnUsers(scenario, own_users)
        settings["user"] = name_of(own_users)
    return finish(simulation(plan, scenario, settings, goals), "simulate", by, folder, running)
