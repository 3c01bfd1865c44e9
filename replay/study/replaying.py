"""The replay by query, with the forecast that goes beside it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

from replay.ingest.formats.tables import Data
from replay.methods.catalogue import obstacles
from replay.methods.comparison import Comparison
from replay.results.record import Record
from replay.results.study import Replay
from replay.stats.curves import LEAST_REPEATS
from replay.study.advice.warnings import disagreement, fit_warnings, pool_warning
from replay.study.forecasting import run_on_fitted
from replay.study.logged import OpenStore, inputs_by_query
from replay.study.models.users.fit import Fit, TooFewClicks, fit_users
from replay.study.scores.summarise import Context, summarise
from replay.study.scores.tally import Tally
from replay.study.selection.advice import check_any
from replay.study.selection.inputs import named_inputs
from replay.study.selection.loading import load
from replay.study.selection.queries import Query, Rules, select
from replay.study.selection.randomisation import check_order, order_warning
from replay.study.session import Session
from replay.study.worlds.forecast import Rehearsal, pairs_of
from replay.study.worlds.replayed import ReplayedQuery
from replay.system.database import Connection

#: The forecast is checked against the replay on this many queries, each with this many logs.
REHEARSED_QUERIES, REHEARSED_LOGS = 30, 10


def _scenarios(
    connection: Connection,
    log: OpenStore,
    queries: list[Query],
    predicted: Mapping[str, float],
    context: Context,
) -> Iterator[ReplayedQuery]:
    """After the last one, it warns of the queries whose rankings were shown in runs."""
    orders = []
    for query, logged, order in load(connection, log.store, queries, log.metric):
        yield ReplayedQuery(query, Comparison.of(query.inputs, query.others, predicted), logged)
        orders.append(check_order(query, order, len(queries)))
    context.warnings += order_warning(orders)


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
    tally, first = run_on_fitted(session, longer, fit, queries, predicted, REHEARSED_QUERIES)
    context.fit = fit.quality
    context.warnings += fit_warnings(fit.quality)
    if plan.repeats >= LEAST_REPEATS:
        rehearsed = Tally(replace(plan, repeats=REHEARSED_LOGS))
        session.fill(rehearsed, map(Rehearsal, queries, first), len(first), "Checking the forecast")
        context.expected_errors, warnings = disagreement(replayed, rehearsed)
        context.warnings = warnings + context.warnings
    return tally


def replay_by_query(
    session: Session,
    log: OpenStore,
    rules: Rules,
    inputs: Data | None,
    forecast_repeats: int,
) -> Record:
    with log.read() as connection:
        named = named_inputs(connection, log.store, inputs, rules.depth)
        selection = select(connection, rules, named)
        check_any(connection, log.store, rules, selection, named is None)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        skipped = obstacles(session.plan.methods, queries, free=False)
        plan = session.plan.without(skipped)
        predicted = log.predicted(connection, pairs)
        settings = log.settings() | asdict(rules)
        settings["forecast_repeats"] = forecast_repeats
        settings["inputs"] = inputs_by_query(queries) if named else None
        context = Context(
            settings=settings,
            selection=selection,
            skipped=skipped,
            warnings=pool_warning(queries, plan.impressions) + log.warnings,
            notes=session.model_notes(bool(log.model)),
        )
        scenarios = _scenarios(connection, log, queries, predicted, context)
        replayed = Tally(plan, queries, free=False)
        session.fill(replayed, scenarios, len(queries), "Replaying")
        context.settings |= session.settings(replayed)
        if not forecast_repeats:
            return summarise(Replay, context, replayed)
        try:
            fit = fit_users(connection, log.store, log.metric, rules.depth, pairs)
        except TooFewClicks as error:
            context.warnings.append(f"There is no forecast. {error}")
            return summarise(Replay, context, replayed)
    forecast = _forecast(session, replayed, fit, queries, predicted, context)
    return summarise(Replay, context, replayed, forecast)
