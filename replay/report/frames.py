"""A result as one Polars table. Its columns are fields of summary.json."""

from dataclasses import asdict
from typing import Any

import polars as pl

from replay.results.base import Result
from replay.results.readout import QueryReadout, Readout
from replay.results.screen import Screening
from replay.results.study import Study

_OF_METHODS = (
    *("error", "error_se", "variance", "variance_se"),
    *("coverage", "coverage_se", "saving", "saving_low", "saving_high", "impressions_needed"),
    *("forecast_error", "forecast_error_se", "decided", "decided_wrongly", "bias"),
    *("mean_error", "mean_error_se", "served", "served_se", "regret", "regret_se"),
    *("miss", "miss_se", "noise", "noise_se", "noise_saving", "bias_low", "bias_high"),
)


def _last(figure: Any) -> Any:
    return figure[-1] if isinstance(figure, list) else figure


def _of_study(study: Study) -> pl.DataFrame:
    rows = [
        (method, *(_last(getattr(found, name)) for name in _OF_METHODS))
        for method, found in study.methods.items()
    ]
    schema = pl.Schema({"method": pl.String(), **dict.fromkeys(_OF_METHODS, pl.Float64())})
    schema["impressions_needed"] = pl.Int64()
    return pl.DataFrame(rows, schema, orient="row")


def frame(result: Result) -> pl.DataFrame:
    if isinstance(result, Study):
        return _of_study(result)
    if isinstance(result, Screening):
        return pl.DataFrame(result.proposals)
    assert isinstance(result, Readout)
    rows = result.by_query if isinstance(result, QueryReadout) else result.lifts
    return pl.DataFrame([asdict(row) for row in rows], infer_schema_length=None)
