"""The forecast by query: the methods, run on users that were fitted to a log."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from replay.ingest.formats.tables import Data
from replay.methods.catalogue import obstacles
from replay.results.record import Record
from replay.results.spill import Spill
from replay.results.study import Forecast
from replay.study.advice.warnings import fit_warnings
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.logged import OpenStore, checked_depth, inputs_by_query
from replay.study.models.users.fit import Fit, fit_users
from replay.study.scores.pooled import Scores
from replay.study.scores.summarise import About, Goals, advised, with_duplicates
from replay.study.scores.tables import gather, scored
from replay.study.selection.contenders import Field, challengers_note, choose
from replay.study.selection.queries import Query
from replay.study.selection.source import source_of
from replay.study.worlds.forecast import draws_for, forecast_queries, pairs_of


def run_on_fitted(
    runner: Runner, plan: Plan, fit: Fit, queries: Sequence[Query], predicted: Mapping[str, float]
) -> tuple[Scores, dict[str, Spill]]:
    scenarios = forecast_queries(fit, plan, queries, predicted)
    all_runs = runner.run(plan, scenarios, len(queries), "Forecasting")
    return gather(
        scored(runs, plan, query, draws_for(plan.repeats))
        for runs, query in zip(all_runs, queries, strict=True)
    )


@dataclass(frozen=True)
class Prepared:
    """A forecast whose users are fitted, and that has yet to run."""

    plan: Plan
    #: By name, the methods that are not run, and the method that each equals.
    duplicates: dict[str, str]
    fit: Fit
    queries: list[Query]
    predicted: dict[str, float]
    about: About

    def run(self, goals: Goals, runner: Runner) -> Record:
        scores, tables = run_on_fitted(runner, self.plan, self.fit, self.queries, self.predicted)
        record = Record(advised(Forecast, self.about, scores, goals), tables)
        return with_duplicates(record, self.duplicates)


def prepare(
    log: OpenStore, plan: Plan, field: Field, depth: int | None, inputs: Data | None
) -> Prepared:
    with log.read() as db:
        depth = checked_depth(db, log, depth, field.depth)
        field = replace(field, depth=depth)
        named = source_of(db, log.store, inputs, depth).inputs
        selection = choose(db, field, named, plan.seed)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        skipped = obstacles(plan.methods, queries, free=True)
        fit = fit_users(db, log.store, log.metric, depth, pairs)
        predicted = log.predicted(db, pairs, plan.seed)
    duplicates = plan.duplicates(bool(predicted))
    settings = log.settings() | asdict(field)
    settings["inputs"] = inputs_by_query(queries) if named else None
    notes = [] if named else challengers_note(selection, field.overlap)
    warnings = fit_warnings(fit.quality)
    about = About(settings, selection, skipped, warnings, notes + log.notes, fit.quality)
    return Prepared(plan.without(skipped | duplicates), duplicates, fit, queries, predicted, about)
