"""`replay forecast`."""

from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import Job, Model, OnlyByQuery, RunningOnStore, check_by_query
from replay.report.display import Results
from replay.study.forecasting import forecast_by_query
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
    job = Job("forecast", by, out, running)
    log = OpenStore(store, metric, variance_model, running["memory_limit"])
    field = Field(rankings=rankings, overlap=overlap, queries=queries)
    return job.do(lambda session: forecast_by_query(session, log, field, depth, inputs))
