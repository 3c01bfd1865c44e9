"""The forecast by query: the methods, run on users that were fitted to a log."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from replay.ingest.formats.tables import Data
from replay.methods.catalogue import obstacles
from replay.results.record import Record
from replay.results.study import Forecast
from replay.study.advice.warnings import fit_warnings
from replay.study.engine.batch import Plan
from replay.study.logged import OpenStore, checked_depth, inputs_by_query
from replay.study.models.users.fit import Fit, fit_users
from replay.study.scores.summarise import Context, summarise, with_copies
from replay.study.scores.tally import Tally
from replay.study.selection.contenders import Field, challengers_note, choose
from replay.study.selection.inputs import named_inputs
from replay.study.selection.queries import Query
from replay.study.session import Session
from replay.study.worlds.forecast import draws_for, forecast_queries, pairs_of


def run_on_fitted(
    session: Session, plan: Plan, fit: Fit, queries: Sequence[Query], predicted: Mapping[str, float]
) -> Tally:
    scenarios = forecast_queries(fit, plan, queries, predicted)
    tally = Tally(plan, queries, draws_for(plan.repeats))
    return session.fill(tally, scenarios, len(queries), "Forecasting")


def forecast_by_query(
    session: Session, log: OpenStore, field: Field, depth: int | None, inputs: Data | None
) -> Record:
    with log.read() as db:
        depth = checked_depth(db, log, depth, field.depth)
        field = replace(field, depth=depth)
        named = named_inputs(db, log.store, inputs, depth)
        selection = choose(db, field, named, session.plan.seed)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        skipped = obstacles(session.plan.methods, queries, free=True)
        fit = fit_users(db, log.store, log.metric, depth, pairs)
        predicted = log.predicted(db, pairs, session.plan.seed)
    copies = session.copies(bool(predicted))
    tally = run_on_fitted(session, session.plan.without(skipped | copies), fit, queries, predicted)
    settings = log.settings() | asdict(field) | session.settings(tally)
    settings["inputs"] = inputs_by_query(queries) if named else None
    notes = [] if named else challengers_note(selection, field.overlap)
    context = Context(
        settings=settings,
        selection=selection,
        skipped=skipped,
        warnings=fit_warnings(fit.quality),
        notes=notes + log.notes,
        fit=fit.quality,
    )
    return with_copies(summarise(Forecast, context, tally), copies)
