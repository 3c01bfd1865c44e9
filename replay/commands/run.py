"""`replay run`."""

from functools import partial
from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import (
    Model,
    OnlyByQuery,
    OnStore,
    check_by_query,
    finish,
    folder_of,
    goals_of,
    plan_of,
)
from replay.errors import ReplayError, check_count, check_number
from replay.report.display import Results
from replay.store.filtering import Filter, parse_time
from replay.study.evaluation.replay import Request, prepare, replay
from replay.study.evaluation.size import LEAST_REPEATS, MOST_REPEATS, USUAL_IMPRESSIONS, USUAL_LIFT
from replay.study.logged import OpenStore
from replay.study.selection.queries import Rules


@with_flags(OnStore)
def run(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
    lift: Annotated[
        float | None,
        Flag("X", "Answer for a test in which A/B detects this difference.", f"{USUAL_LIFT}"),
    ] = None,
    impressions: Annotated[
        int | None, Flag("N", "Answer for a test of this size for each query.", "by --lift")
    ] = None,
    repeats: Annotated[
        int | None,
        Flag(
            "N",
            "Runs of each method on each query.",
            f"{LEAST_REPEATS}, and up to {MOST_REPEATS} where queries are few",
        ),
    ] = None,
    randomised: Annotated[
        bool, Flag(None, "The order was random, though the ids only number a sorted file's rows.")
    ] = False,
    depth: flags.Depth = Rules.depth,
    rankings: flags.Rankings = Rules.rankings,
    inputs: flags.Inputs = None,
    min_impressions: flags.MinImpressions = Rules.min_impressions,
    min_candidate: flags.MinCandidate = Rules.min_candidate,
    variance_model: Model = None,
    by: OnlyByQuery = "query",
    forecast_repeats: Annotated[int, Flag("N", "Also forecast, with so many repeats.")] = 0,
    since: flags.Since = None,
    until: flags.Until = None,
    where: flags.Where = None,
    **running: Unpack[OnStore],
) -> Results:
    """Replay comparison methods on a store, and say which needs the least traffic.

    The answer is for the size at which A/B detects a relative difference of `lift`, or else for
    `impressions`. `methods` holds names and instances of your own `Method`. `inputs` is a file, a
    table, or `{query: {name: items}}`. With `out`, results are written there, and an interrupted
    run resumes.
    """
    check_by_query(by)
    if lift is not None:
        check_number("--lift", lift, 0.0001, 10)
        if impressions is not None:
            raise ReplayError(
                "--lift and --impressions each set the size of the test. Leave one of them out."
            )
    plan = plan_of(
        running,
        by,
        USUAL_IMPRESSIONS if impressions is None else impressions,
        LEAST_REPEATS if repeats is None else repeats,
    )
    goals, folder = goals_of(running), folder_of(out)
    only = Filter(parse_time("--since", since), parse_time("--until", until), where)
    log = OpenStore(store, metric, variance_model, running["memory_limit"], only)
    check_count("--forecast-repeats", forecast_repeats, 0, 10**6)
    rules = Rules(depth, rankings, min_impressions, min_candidate)
    request = Request(
        rules, inputs, impressions, lift, repeats, randomised, forecast_repeats, goals
    )
    with prepare(log, plan, request) as prepared:
        return finish(partial(replay, prepared), "run", by, folder, running)
