"""`replay forecast`."""

from functools import partial
from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import (
    Model,
    OnlyByQuery,
    RunningOnStore,
    check_by_query,
    finish,
    folder_of,
    goals_of,
    plan_of,
)
from replay.report.display import Results
from replay.study.forecasting import prepare
from replay.study.logged import OpenStore
from replay.study.selection.contenders import Field


@with_flags(RunningOnStore)
def forecast(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
    depth: Annotated[int | None, Flag("N", "Positions in a ranking.", "3")] = None,
    rankings: flags.Rankings = Field.rankings,
    inputs: flags.Inputs = None,
    overlap: Annotated[
        float, Flag("X", "The share of a made-up input ranking that stays in place.")
    ] = Field.overlap,
    queries: Annotated[
        int, Flag("N", "How many of the most shown queries to run.")
    ] = Field.queries,
    variance_model: Model = None,
    by: OnlyByQuery = "query",
    **running: Unpack[RunningOnStore],
) -> Results:
    """Fit users to a store, and run comparison methods on them as they would run live.

    It compares the input rankings of the `queries` most shown queries: those of `inputs`, else the
    most shown rankings, else challengers that keep a share `overlap` of the usual order in place.
    """
    check_by_query(by)
    plan = plan_of(running, by, running["impressions"], running["repeats"])
    goals, folder = goals_of(running), folder_of(out)
    log = OpenStore(store, metric, variance_model, running["memory_limit"])
    field = Field(rankings=rankings, overlap=overlap, queries=queries)
    prepared = prepare(log, plan, field, depth, inputs)
    return finish(partial(prepared.run, goals), "forecast", by, folder, running)
