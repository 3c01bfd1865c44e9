"""`replay run`."""

from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import Job, Model, RunningOnStore
from replay.errors import check_count, check_unused
from replay.methods.catalogue import usual_methods
from replay.readout.question import Question, parse_names, parse_splits, parse_time
from replay.report.display import Results
from replay.study.by_ranker.replaying import REPLAYED, replay_by_ranker
from replay.study.logged import OpenStore
from replay.study.replaying import replay_by_query
from replay.study.selection.queries import Rules


@with_flags(RunningOnStore)
def run(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
    depth: flags.AnyDepth = None,
    rankings: flags.Rankings = Rules.rankings,
    inputs: flags.Inputs = None,
    min_impressions: flags.MinImpressions = Rules.min_impressions,
    min_candidate: flags.MinCandidate = Rules.min_candidate,
    variance_model: Model = None,
    by: flags.By = "query",
    forecast_repeats: Annotated[
        int | None,
        Flag("N", "Repeats of the forecast. With 0, the replay runs alone.", "--repeats"),
    ] = None,
    rankers: flags.Rankers = None,
    split: flags.Split = None,
    since: flags.Since = None,
    until: flags.Until = None,
    where: flags.Where = None,
    **running: Unpack[RunningOnStore],
) -> Results:
    """Replay comparison methods on a store, and forecast what each would do live.

    `methods` holds names and instances of your own `Method`. `inputs` is a file, a table, or
    `{query: {name: items}}`. With `out`, results are written there, and an interrupted run resumes.
    With `by="ranker"` it reads out an A/B log as `compare` does, and replays the estimators on it.
    `depth` is 3 by query, and all by ranker.
    """
    job = Job("run", by, out, running, REPLAYED if by == "ranker" else usual_methods(by))
    log = OpenStore(store, metric, variance_model, running["memory_limit"])
    if by == "ranker":
        check_unused(
            "run --by ranker",
            rankings=(rankings, Rules.rankings),
            min_impressions=(min_impressions, Rules.min_impressions),
            min_candidate=(min_candidate, Rules.min_candidate),
            forecast_repeats=(forecast_repeats, None),
            target_error=(running["target_error"], None),
        )
        question = Question(
            metrics=[log.metric],
            rankers=parse_names(rankers),
            splits=parse_splits(split),
            since=parse_time("--since", since),
            until=parse_time("--until", until),
            where=where,
            daily_impressions=running["daily_impressions"],
            depth=depth,
        )
        return job.do(lambda session: replay_by_ranker(session, log, question, inputs))

    check_unused(
        "run --by query",
        rankers=(rankers, None),
        split=(split, None),
        since=(since, None),
        until=(until, None),
        where=(where, None),
    )
    repeats = job.plan.repeats if forecast_repeats is None else forecast_repeats
    check_count("--forecast-repeats", repeats, 0, 10**6)
    rules = Rules(Rules.depth if depth is None else depth, rankings, min_impressions, min_candidate)
    return job.do(lambda session: replay_by_query(session, log, rules, inputs, repeats))
