"""`replay run`."""

from typing import Annotated, Unpack

from replay.commands import flags
from replay.commands.flags import Flag, with_flags
from replay.commands.job import Job, Model, OnlyByQuery, RunningOnStore, check_by_query
from replay.errors import check_count
from replay.report.display import Results
from replay.store.filtering import Filter, parse_time
from replay.study.logged import OpenStore
from replay.study.replaying import replay_by_query
from replay.study.selection.queries import Rules


@with_flags(RunningOnStore)
def run(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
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
    **running: Unpack[RunningOnStore],
) -> Results:
    """Replay comparison methods on a store, and say which needs the least traffic.

    `methods` holds names and instances of your own `Method`. `inputs` is a file, a table, or
    `{query: {name: items}}`. With `out`, results are written there, and an interrupted run resumes.
    """
    check_by_query(by)
    job = Job("run", by, out, running)
    only = Filter(parse_time("--since", since), parse_time("--until", until), where)
    log = OpenStore(store, metric, variance_model, running["memory_limit"], only)
    check_count("--forecast-repeats", forecast_repeats, 0, 10**6)
    rules = Rules(depth, rankings, min_impressions, min_candidate)
    return job.do(lambda session: replay_by_query(session, log, rules, inputs, forecast_repeats))
