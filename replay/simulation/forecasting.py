"""The forecast by query: the methods, run on users that were fitted to a log."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

from replay import limits
from replay.engine.run_settings import RunSettings
from replay.engine.runner import Runner
from replay.errors import ReplayError, check_count
from replay.evaluation.open_store import OpenStore, inputs_by_query
from replay.evaluation.scores.pooled import Scores
from replay.evaluation.scores.summarise import Goals, StudyContext, with_duplicates
from replay.evaluation.scores.tables import gather, scored
from replay.evaluation.selection.queries import Query, pairs_of
from replay.evaluation.selection.source import source_of
from replay.ingest.formats.tables import Data
from replay.ingest.input_rankings import read_inputs
from replay.methods.catalogue import obstacles
from replay.notices import counted
from replay.results.record import Record
from replay.results.spill import Spill
from replay.results.study import Forecast
from replay.simulation.answer import advised
from replay.simulation.contenders import ForecastDesign, challengers_note, choose
from replay.simulation.fitting.fit import Fit, fit_users, longest_ranking
from replay.simulation.warnings import fit_warnings
from replay.simulation.worlds.forecast import draws_for, forecast_queries
from replay.system.database import Database


def run_on_fitted(
    runner: Runner,
    settings: RunSettings,
    fit: Fit,
    queries: Sequence[Query],
    predicted: Mapping[str, float],
) -> tuple[Scores, dict[str, Spill]]:
    scenarios = forecast_queries(fit, settings, queries, predicted)
    all_runs = runner.run(settings, scenarios, len(queries), "Forecasting")
    return gather(
        scored(runs, settings, query, draws_for(settings.repeats))
        for runs, query in zip(all_runs, queries, strict=True)
    )


def forecast_log(
    log: OpenStore,
    settings: RunSettings,
    design: ForecastDesign,
    depth: int | None,
    inputs: Data | None,
    goals: Goals,
    start: Callable[[], Runner],
) -> Record:
    """Choose the queries, fit users to the log, and run the methods on those users."""
    with log.read() as db:
        depth = _checked_depth(db, log, depth, design.depth)
        design = replace(design, depth=depth)
        given = None if inputs is None else read_inputs(db, inputs, depth)
        named = source_of(db, log.store, given, depth).inputs
        selection = choose(db, design, named, settings.seed)
        queries, pairs = selection.queries, pairs_of(selection.queries)
        skipped = obstacles(settings.methods, queries, free=True)
        fit = fit_users(db, log.store, log.metric, depth, pairs)
        predicted = log.predicted(db, pairs, settings.seed)
    duplicates = settings.duplicates(bool(predicted))
    settings = settings.without(skipped | duplicates)
    scores, tables = run_on_fitted(start(), settings, fit, queries, predicted)

    recorded = log.settings() | asdict(design)
    recorded["inputs"] = inputs_by_query(queries) if named else None
    notes = ([] if named else challengers_note(selection, design.overlap)) + log.notes
    context = StudyContext(
        recorded, selection, skipped, fit_warnings(fit.quality), notes, fit.quality
    )
    return with_duplicates(Record(advised(Forecast, context, scores, goals), tables), duplicates)


def _checked_depth(db: Database, log: OpenStore, depth: int | None, usual: int) -> int:
    longest = longest_ranking(db)
    if depth is None:
        return min(usual, longest)
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    if depth > longest:
        raise ReplayError(
            f"The longest ranking in {log.path} has {counted(longest, 'item')}, so nothing is "
            f"known of position {depth}. Use --depth {longest} or less."
        )
    return depth
