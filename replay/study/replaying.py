"""The replay by query, and the forecast that may go beside it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace

from replay.ingest.formats.tables import Data
from replay.methods.catalogue import obstacles
from replay.methods.comparison import Comparison
from replay.notices import in_words
from replay.results.record import FORECAST, Record
from replay.results.study import Replay
from replay.stats.curves import LEAST_REPEATS
from replay.stats.miss import RUNS_OF_A_SPLIT
from replay.study.advice.warnings import disagreement, fit_warnings
from replay.study.forecasting import run_on_fitted
from replay.study.logged import OpenStore, inputs_by_query
from replay.study.models.users.fit import Fit, TooFewClicks, fit_users
from replay.study.scores.summarise import Context, set_curves, summarise, with_copies
from replay.study.scores.tally import Tally
from replay.study.selection.advice import check_any
from replay.study.selection.inputs import named_inputs
from replay.study.selection.loading import load, order_warning
from replay.study.selection.queries import Query, Rules, select
from replay.study.session import Session
from replay.study.worlds.forecast import Rehearsal, forecast_queries, pairs_of
from replay.study.worlds.replayed import ReplayedQuery
from replay.system.database import Database

#: The forecast is checked against the replay on this many queries, each with this many logs.
REHEARSED_QUERIES, REHEARSED_LOGS = 30, 10


def _scenarios(
    db: Database,
    log: OpenStore,
    queries: list[Query],
    predicted: Mapping[str, float],
    context: Context,
) -> Iterator[ReplayedQuery]:
    """After the last one, it warns of the queries whose rankings were shown in runs."""
    orders = {}
    for query, logged, order in load(db, log.store, queries, log.metric):
        yield ReplayedQuery(query, Comparison.of(query.inputs, query.others, predicted), logged)
        orders[query.id] = order
    if warnings := order_warning(orders):
        context.warnings += warnings
        context.fault = "the rankings were not shown in a random order"


def _add_forecast(
    session: Session,
    record: Record,
    replayed: Tally,
    fit: Fit,
    queries: list[Query],
    predicted: Mapping[str, float],
) -> None:
    study = record.result
    assert isinstance(study, Replay)
    plan = replace(replayed.plan, repeats=study.forecast_repeats, together=1)
    tally = run_on_fitted(session, plan, fit, queries, predicted)
    set_curves(study.methods, "forecast_error", tally.scores["error"])
    study.fit, record.tables[FORECAST] = fit.quality, tally.curves
    study.warnings += fit_warnings(fit.quality)
    if replayed.plan.repeats >= LEAST_REPEATS:
        rehearsed = Tally(replace(plan, repeats=REHEARSED_LOGS))
        first = queries[:REHEARSED_QUERIES]
        rehearsals = map(Rehearsal, first, forecast_queries(fit, plan, first, predicted))
        session.fill(rehearsed, rehearsals, len(first), "Checking the forecast")
        expected, warnings = disagreement(replayed, rehearsed)
        study.warnings += warnings
        for method, found in study.methods.items():
            found.expected_error, found.expected_error_se = expected[method]


def replay_by_query(
    session: Session, log: OpenStore, rules: Rules, inputs: Data | None, forecast_repeats: int
) -> Record:
    with log.read() as db:
        named = named_inputs(db, log.store, inputs, rules.depth)
        selection = select(db, rules, named)
        check_any(db, log.store, rules, selection, named is None)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        skipped = obstacles(session.plan.methods, queries, free=False)
        predicted = log.predicted(db, pairs, session.plan.seed)
        copies = session.copies(bool(predicted))
        plan = replace(session.plan.without(skipped | copies), together=RUNS_OF_A_SPLIT)
        settings = log.settings() | log.only.settings() | asdict(rules)
        settings |= {"forecast_repeats": forecast_repeats, "runs_of_a_split": plan.together}
        settings["inputs"] = inputs_by_query(queries) if named else None
        context = Context(settings=settings, selection=selection, skipped=skipped, notes=log.notes)
        if outcomes := log.only.outcomes(log.store):
            context.fault = f"--where selects on {in_words(outcomes)}, which a ranking can change"
        scenarios = _scenarios(db, log, queries, predicted, context)
        replayed = Tally(plan, queries, free=False)
        session.fill(replayed, scenarios, len(queries), "Replaying")
        context.settings |= session.settings(replayed)
        record = summarise(Replay, context, replayed)
        try:
            if forecast_repeats:
                fit = fit_users(db, log.store, log.metric, rules.depth, pairs)
                _add_forecast(session, record, replayed, fit, queries, predicted)
        except TooFewClicks as error:
            record.result.warnings.append(f"There is no forecast. {error}")
    return with_copies(record, copies)
