"""`replay forecast`."""

from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import Job, Model, RunningOnStore
from replay.errors import check_unused
from replay.methods.catalogue import usual_methods
from replay.readout.question import Question
from replay.report.display import Results
from replay.study.by_ranker.forecasting import forecast_by_ranker
from replay.study.forecasting import forecast_by_query
from replay.study.logged import OpenStore
from replay.study.selection.contenders import Field


@with_flags(RunningOnStore)
def forecast(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
    depth: flags.AnyDepth = None,
    rankings: flags.Rankings = Field.rankings,
    inputs: flags.Inputs = None,
    overlap: Annotated[
        float, Flag("X", "The share of a made-up input ranking that stays in place.")
    ] = Field.overlap,
    queries: Annotated[
        int, Flag("N", "How many of the most shown queries to run.")
    ] = Field.queries,
    variance_model: Model = None,
    by: flags.By = "query",
    lift: flags.Lift = Question.lift,
    **running: Unpack[RunningOnStore],
) -> Results:
    """Fit users to a store, and run comparison methods on them as they would run live.

    It compares the input rankings of the `queries` most shown queries: those of `inputs`, else the
    most shown rankings, else challengers that keep a share `overlap` of the usual order in place.
    With `by="ranker"` it compares rankers, and gives the traffic that each needs to find `lift`.
    """
    job = Job("forecast", by, out, running, usual_methods(by))
    log = OpenStore(store, metric, variance_model, running["memory_limit"])
    if by == "ranker":
        check_unused(
            "--by ranker",
            rankings=(rankings, Field.rankings),
            overlap=(overlap, Field.overlap),
            queries=(queries, Field.queries),
        )
        return job.do(lambda session: forecast_by_ranker(session, log, depth, inputs, lift))
    check_unused("forecast --by query", lift=(lift, Question.lift))
    field = Field(rankings=rankings, overlap=overlap, queries=queries)
    return job.do(lambda session: forecast_by_query(session, log, field, depth, inputs))
