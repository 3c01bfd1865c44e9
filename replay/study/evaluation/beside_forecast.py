"""The forecast that may go beside a replay, and its check against that replay."""

from collections.abc import Mapping
from dataclasses import replace

from replay.results.record import CURVES, FORECAST, Record
from replay.results.study import Replay
from replay.stats.curves import LEAST_REPEATS
from replay.study.advice.warnings import disagreement, fit_warnings
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.forecasting import run_on_fitted
from replay.study.models.users.fit import Fit
from replay.study.scores.summarise import curve_fields
from replay.study.scores.tables import gather, scored
from replay.study.selection.queries import Query
from replay.study.worlds.forecast import Rehearsal, forecast_queries

#: The forecast is checked against the replay on this many queries, each with this many logs.
REHEARSED_QUERIES, REHEARSED_LOGS = 30, 10


def with_forecast(
    record: Record,
    runner: Runner,
    replayed: Plan,
    fit: Fit,
    queries: list[Query],
    predicted: Mapping[str, float],
) -> Record:
    """The replay's `record`, with the forecast's figures added. None of its own changes."""
    study = record.result
    assert isinstance(study, Replay)
    plan = replace(replayed, repeats=study.forecast_repeats, runs_of_a_split=1, further_sizes=())
    scores, tables = run_on_fitted(runner, plan, fit, queries, predicted)
    added = curve_fields(plan, "forecast_error", scores.curves["error"])
    warnings = fit_warnings(fit.quality)
    if replayed.repeats >= LEAST_REPEATS:
        plan, first = replace(plan, repeats=REHEARSED_LOGS), queries[:REHEARSED_QUERIES]
        rehearsals = map(Rehearsal, first, forecast_queries(fit, plan, first, predicted))
        all_runs = runner.run(plan, rehearsals, len(first), "Checking the forecast")
        rehearsed = gather(scored(runs, plan) for runs in all_runs)[1][CURVES]
        expected, apart = disagreement(record.tables[CURVES], replayed, rehearsed, plan, len(first))
        warnings += apart
        for method, (mean, error) in expected.items():
            added[method] |= {"expected_error": mean, "expected_error_se": error}
    methods = {name: replace(found, **added[name]) for name, found in study.methods.items()}
    study = replace(study, methods=methods, fit=fit.quality, warnings=study.warnings + warnings)
    return Record(study, record.tables | {FORECAST: tables[CURVES]})
