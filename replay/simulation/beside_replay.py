"""The forecast that may go beside a replay, and its check against that replay."""

from dataclasses import replace

from replay.evaluation.open_store import OpenStore
from replay.evaluation.replay import Replayed
from replay.evaluation.scores.summarise import curve_fields
from replay.evaluation.scores.tables import gather, scored
from replay.evaluation.selection.queries import pairs_of
from replay.results.record import CURVES, FORECAST, Record
from replay.results.study import Replay
from replay.simulation.fitting.fit import TooFewClicks, fit_users
from replay.simulation.forecasting import run_on_fitted
from replay.simulation.warnings import disagreement, fit_warnings
from replay.simulation.worlds.forecast import Rehearsal, forecast_queries
from replay.stats.curves import LEAST_REPEATS

#: The forecast is checked against the replay on this many queries, each with this many logs.
REHEARSED_QUERIES, REHEARSED_LOGS = 30, 10


def with_forecast(replay: Replayed, log: OpenStore) -> Record:
    """The replay's record, with the forecast's figures added. None of its own changes."""
    record, _, replayed, queries, predicted, runner = replay
    study = record.result
    assert isinstance(study, Replay)
    try:
        with log.read() as db:
            fit = fit_users(db, log.store, log.metric, study.settings["depth"], pairs_of(queries))
    except TooFewClicks as error:
        warnings = [*study.warnings, f"There is no forecast. {error}"]
        return replace(record, result=replace(study, warnings=warnings))
    settings = replace(
        replayed, repeats=study.forecast_repeats, runs_of_a_split=1, further_sizes=()
    )
    scores, tables = run_on_fitted(runner, settings, fit, queries, predicted)
    added = curve_fields(settings, "forecast_error", scores.curves["error"])
    warnings = fit_warnings(fit.quality)
    if replayed.repeats >= LEAST_REPEATS:
        settings, first = replace(settings, repeats=REHEARSED_LOGS), queries[:REHEARSED_QUERIES]
        rehearsals = map(Rehearsal, first, forecast_queries(fit, settings, first, predicted))
        all_runs = runner.run(settings, rehearsals, len(first), "Checking the forecast")
        rehearsed = gather(scored(runs, settings) for runs in all_runs)[1][CURVES]
        expected, apart = disagreement(
            record.tables[CURVES], replayed, rehearsed, settings, len(first)
        )
        warnings += apart
        for method, (mean, noise) in expected.items():
            added[method] |= {"expected_error": mean, "expected_error_se": noise}
    methods = {name: replace(found, **added[name]) for name, found in study.methods.items()}
    study = replace(study, methods=methods, fit=fit.quality, warnings=study.warnings + warnings)
    return Record(study, record.tables | {FORECAST: tables[CURVES]})
