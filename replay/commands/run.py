"""`replay run`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Unpack

from replay.commands import by_ranker
from replay.commands.fitting import OpenStore, forecast_by_query, inputs_by_query
from replay.commands.flags import OnStore, with_flags
from replay.commands.job import Job, Session
from replay.comparison import Comparison
from replay.errors import check_count, check_unused
from replay.methods import obstacles, usual_methods
from replay.models.users.fit import Fit, TooFewClicks, fit_users
from replay.models.variance.model import VarianceModel
from replay.reading.tables import Data
from replay.report.display import Results
from replay.results.statistics import LEAST_REPEATS
from replay.results.summarise import Context, summarise
from replay.results.tally import Tally
from replay.results.warnings import disagreement, fit_warnings, pool_warning
from replay.selection.advice import check_any
from replay.selection.inputs import read_inputs
from replay.selection.loading import load
from replay.selection.queries import USUAL_DEPTH, Query, Rules, select
from replay.selection.query_lists import stored_inputs
from replay.selection.randomisation import check_order, order_warning
from replay.store.manifest import Store
from replay.system.database import Connection
from replay.system.files import PathLike
from replay.worlds.forecast import Rehearsal, pairs_of
from replay.worlds.replayed import ReplayedQuery

#: The forecast is checked against the replay on this many queries, each with this many logs.
REHEARSED_QUERIES, REHEARSED_LOGS = 30, 10


def _replayed(
    connection: Connection,
    store: Store,
    queries: list[Query],
    predicted: Mapping[str, float],
    context: Context,
) -> Iterator[ReplayedQuery]:
    orders = []
    for query, logged, order in load(connection, store, queries, context.settings["metric"]):
        yield ReplayedQuery(query, Comparison.of(query.inputs, query.others, predicted), logged)
        orders.append(check_order(query, order, len(queries)))
    context.warnings.append(order_warning(orders))


def _forecast(
    session: Session,
    replayed: Tally,
    fit: Fit,
    queries: list[Query],
    predicted: Mapping[str, float],
    context: Context,
) -> Tally:
    plan = replayed.plan
    longer = replace(plan, repeats=context.settings["forecast_repeats"])
    tally, first = forecast_by_query(session, longer, fit, queries, predicted, REHEARSED_QUERIES)
    context.fit = fit.described
    context.warnings += fit_warnings(fit.described)
    if plan.repeats >= LEAST_REPEATS:
        rehearsed = Tally(replace(plan, repeats=REHEARSED_LOGS))
        session.fill(rehearsed, map(Rehearsal, queries, first), len(first), "Checking the forecast")
        context.methods, warning = disagreement(replayed, rehearsed)
        context.warnings.insert(0, warning)
    return tally


@with_flags(OnStore)
def run(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    depth: int | None = None,
    rankings: int = 3,
    inputs: Data | None = None,
    min_impressions: int = 100,
    min_candidate: int = 40,
    variance_model: VarianceModel | PathLike | None = None,
    by: str = "query",
    forecast_repeats: int | None = None,
    **flags: Unpack[OnStore],
) -> Results:
    """Replay comparison methods on a store, and forecast what each would do live.

    `methods` holds names and instances of your own `Method`. `inputs` is a file, a table, or
    `{query: {name: items}}`. With `out`, results are written there, and an interrupted run resumes.
    With `by="ranker"` it replays an A/B log. `depth` is 3 by query, and all by ranker.
    """
    job = Job.of(out, flags, by_ranker.estimator_names() if by == "ranker" else usual_methods(by))
    log = OpenStore(store, metric, variance_model, flags["memory_limit"])
    if by == "ranker":
        check_unused(
            "run --by ranker",
            rankings=(rankings, 3),
            min_impressions=(min_impressions, 100),
            min_candidate=(min_candidate, 40),
            forecast_repeats=(forecast_repeats, None),
            target_error=(job.target_error, None),
        )
        return by_ranker.run(job, log, inputs, depth)
    if forecast_repeats is not None:
        check_count("--forecast-repeats", forecast_repeats, 1, 10**6)
    depth, opened = USUAL_DEPTH if depth is None else depth, log.store
    rules = Rules(depth, rankings, min_impressions, min_candidate)
    named = None if inputs is None else read_inputs(inputs, depth)
    with job.session() as session, log.read() as connection:
        named = named or stored_inputs(connection, opened, depth)
        selection = select(connection, rules, named)
        check_any(connection, opened, rules, selection, named is None)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        plan = job.plan.without(skipped := obstacles(job.plan.methods, queries, free=False))
        predicted = log.predicted(connection, pairs)
        settings = log.described("run") | asdict(rules)
        settings["forecast_repeats"] = forecast_repeats or plan.repeats
        settings["inputs"] = inputs_by_query(queries) if named else None
        warnings = [pool_warning(queries, plan.impressions), *log.warnings]
        context = Context(settings, selection, skipped, warnings, job.model_notes(bool(log.model)))
        scenarios = _replayed(connection, opened, queries, predicted, context)
        replayed = Tally(plan, queries, free=False)
        session.fill(replayed, scenarios, len(queries), "Replaying")
        try:
            fit = fit_users(connection, opened, log.metric, depth, pairs)
        except TooFewClicks as error:
            context.warnings.append(f"There is no forecast. {error}")
            forecast = None
        else:
            forecast = _forecast(session, replayed, fit, queries, predicted, context)
        context.settings |= session.settings(plan)
        return session.finish(summarise(context, replayed, forecast))
