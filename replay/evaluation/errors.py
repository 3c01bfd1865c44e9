"""From one query's table of runs to its errors, and to its rows of the replay's own tables."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.evaluation.scores.pooled import Scores
from replay.evaluation.scores.tables import Tables, scored
from replay.evaluation.selection.queries import Query
from replay.evaluation.size import ABBaseline, AnswerSize
from replay.results.record import BY_QUERY, BY_SIZE, RUNS
from replay.results.study import BASELINE
from replay.stats.coverage import Coverage
from replay.stats.squared_errors import RUNS_OF_A_SPLIT, ErrorSums, QueryErrors, interpolated


def of_value(settings: RunSettings) -> list[str]:
    """The methods that estimate values. One that gives credit has no error to measure."""
    return [method.name for method in settings.methods if method.measures_value]


@dataclass(frozen=True)
class Evaluation:
    """All that a replay measures. It adds up over queries."""

    scores: Scores
    #: Of the methods that estimate values. They are None without a whole split.
    errors: ErrorSums | None = None
    coverage: Coverage | None = None

    def __add__(self, other: Self) -> Self:
        if not (self.errors and self.coverage and other.errors and other.coverage):
            return type(self)(self.scores + other.scores)
        return type(self)(
            self.scores + other.scores, self.errors + other.errors, self.coverage + other.coverage
        )


def _query_errors(runs: Runs, settings: RunSettings) -> QueryErrors:
    """At a size that a method did not run to, its figures are those of its last run."""
    methods = np.array([settings.names.index(name) for name in of_value(settings)], int)
    has_run = ~np.isnan(runs.estimates[0, methods, :, 0]).T
    source = has_run.cumsum(axis=0) - 1
    errors = runs.estimates[:, methods, source] - runs.pool_truth[:, None, None]
    claimed = runs.claimed[:, methods, source]
    found = QueryErrors.of(errors, claimed, runs.ab_variance, settings.sizes[source])
    return (
        found.unbiased(of_value(settings).index(BASELINE)) if BASELINE in settings.names else found
    )


def _runs_table(runs: Runs, settings: RunSettings) -> pl.DataFrame:
    method, repeat, size = np.nonzero(~np.isnan(runs.estimates[..., 0]).swapaxes(0, 1))
    rows = pl.DataFrame(
        {
            "method": pl.Series(settings.names).gather(method),
            "query": str(runs.query[0]),
            "split": repeat // RUNS_OF_A_SPLIT,
            "half": repeat // 2 % 2,
            "repeat": repeat,
            "checkpoint": settings.sizes[size],
            "estimates": runs.estimates[repeat, method, size],
            "pool_means": runs.pool_truth[repeat],
        }
    )
    return rows.with_columns(pl.col("estimates", "pool_means").arr.to_list())


def _by_size_table(sums: ErrorSums, query: Query, settings: RunSettings) -> pl.DataFrame:
    """`sums` are of the query alone."""
    names, figures = of_value(settings), sums.figures / query.traffic
    method, size = np.indices((len(names), len(settings.sizes))).reshape(2, -1)
    return pl.DataFrame(
        {
            "method": pl.Series(names, dtype=pl.String).gather(method),
            "query": pl.Series([query.label]).gather(0 * method),
            "impressions": settings.sizes[size],
            "weight": np.full(len(size), query.traffic),
            "value_squared": figures[size, 0],
            "ab_noise_squared": figures[size, 1] / settings.sizes[size],
            "noise_squared": figures[size, 2 + method] / settings.sizes[size],
            "bias_squared": figures[size, 2 + len(names) + method],
        }
    )


def _by_query_table(
    sums: ErrorSums, query: Query, settings: RunSettings, baseline: ABBaseline, size: AnswerSize
) -> pl.DataFrame:
    """At the answer's size, as shares of a ranking's value in the whole log. So the weighted sums
    of the squares are the squares of the answer's own figures."""
    names, weight = of_value(settings), query.traffic / baseline.traffic
    figures = interpolated(sums.figures, settings.sizes, np.array([float(size.impressions)]))[0]
    noise, bias = (figures[2:] / weight / (baseline.value or np.nan)).reshape(2, len(names))
    noise = noise / size.impressions
    columns = {
        "method": names,
        "query": query.label,
        "weight": weight,
        "miss": np.sqrt(noise + bias.clip(0)),
        "noise": np.sqrt(noise),
        "bias": np.sqrt(bias.clip(0)),
        "bias_squared": bias,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def evaluated(
    runs: Runs, settings: RunSettings, query: Query, baseline: ABBaseline, size: AnswerSize
) -> tuple[Evaluation, Tables]:
    scores, tables = scored(runs, settings, query)
    tables |= {RUNS: _runs_table(runs, settings)}
    if settings.repeats < RUNS_OF_A_SPLIT or not (names := of_value(settings)):
        return Evaluation(scores), tables
    errors = _query_errors(runs, settings)
    value = (runs.truth + runs.pool_truth).mean() / 2
    plain = names.index(BASELINE) if BASELINE in names else None
    sums = ErrorSums.of(errors, value, query.traffic, plain)
    # A query without any value says nothing of an interval.
    coverage = Coverage.of(errors, settings.sizes, query.traffic * bool(value or errors.ab.any()))
    tables[BY_SIZE] = _by_size_table(sums, query, settings)
    tables[BY_QUERY] = _by_query_table(sums, query, settings, baseline, size)
    return Evaluation(scores, sums, coverage), tables
