"""Tables to take away: a study as a Polars frame, and its chosen columns for a paper."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from replay.errors import check_choice
from replay.levels import LEVEL
from replay.report import about
from replay.report.grid import Grid, with_error
from replay.report.tables import replayed_saving
from replay.results.study import BASELINE, BINARY_ERROR, PairedTest, Replay, Study

_HIGHER_IS_BETTER = ("served", "saving", "saving_low", "saving_high", "decided", "pays_until")


_OF_METHODS = (
    *("error", "error_se", "variance", "variance_se"),
    *("coverage", "coverage_se", "saving", "saving_low", "saving_high", "impressions_needed"),
    *("forecast_error", "forecast_error_se", "decided", "decided_wrongly", "bias"),
    *("mean_error", "mean_error_se", "served", "served_se", "regret", "regret_se"),
    *("miss", "miss_se", "noise", "noise_se", "noise_saving", "bias_low", "bias_high"),
    *("coverage_low", "coverage_high", "pays_until"),
)


def _last(figure: Any) -> Any:
    return figure[-1] if isinstance(figure, list) else figure


def as_frame(study: Study) -> pl.DataFrame:
    rows = [
        (method, *(_last(getattr(found, name)) for name in _OF_METHODS))
        for method, found in study.methods.items()
    ]
    schema = pl.Schema({"method": pl.String(), **dict.fromkeys(_OF_METHODS, pl.Float64())})
    schema["impressions_needed"] = schema["pays_until"] = pl.Int64()
    return pl.DataFrame(rows, schema, orient="row")


def _loss(column: str, figure: float) -> float:
    if column == "coverage":
        return abs(figure - (1 - LEVEL))
    return -figure if column in _HIGHER_IS_BETTER else figure


def best_rows(column: str, figures: Sequence[float | None]) -> list[int]:
    losses = {row: _loss(column, one) for row, one in enumerate(figures) if one is not None}
    return [row for row, loss in losses.items() if loss == min(losses.values())]


def grid(study: Study, columns: Sequence[str] | None, bold_best: bool) -> Grid:
    """`columns` are those of `Results.to_polars`."""
    frame = as_frame(study)
    known = [name for name in frame.columns[1:] if not name.endswith("_se")]
    # A method that never reaches A/B's error has no number as its saving.
    filled = frame.with_columns(saving=pl.coalesce("saving", "noise_saving"))
    known = [name for name in known if filled[name].is_not_null().any()]
    columns = columns or [name for name in ("error", "forecast_error", "regret") if name in known]
    rows, bold = [[method] for method in study.methods], []
    for number, column in enumerate(columns, 1):
        check_choice("column", column, known)
        form = ",d" if frame[column].dtype.is_integer() else ".3f"
        for row, figures in zip(rows, frame.iter_rows(named=True), strict=True):
            cell = with_error(figures[column], figures.get(f"{column}_se"), form)
            if column == "saving" and figures["noise_saving"] is not None:
                cell = replayed_saving(study.methods[figures["method"]])
            elif column in ("saving", "bias") and figures[f"{column}_high"] is not None:
                low, high = (with_error(figures[column + end], None) for end in ("_low", "_high"))
                cell += f" ({'none' if low == '-' else low} to {high})"
            row.append(cell)
        if bold_best:
            bold += [(row, number) for row in best_rows(column, frame[column].to_list())]
    return Grid(["method", *map(study.title_of, columns)], rows, bold=bold)


def _differing(tests: Sequence[PairedTest]) -> set[str]:
    pairs = [{test.method, test.other} for test in tests if test.is_significant]
    return {method for pair in pairs if BASELINE in pair for method in pair} - {BASELINE}


def _sure(study: Study) -> dict[str, set[str]]:
    """By a column's title, the methods that surely differ from A/B in it."""
    sure = {study.title_of(study.basis): _differing(study.comparisons)}
    if isinstance(study, Replay):
        sure[BINARY_ERROR] = _differing(study.replay_comparisons)
    saving = {method for method, found in study.methods.items() if found.saves}
    return sure | dict.fromkeys(
        ("saving", "traffic saved"), saving if study.answer.method else set()
    )


def as_latex(result: Study, table: Grid) -> str:
    sure, settings = _sure(result), result.settings
    rows = [
        [
            f"{cell}†" if row[0] in sure.get(title, ()) else cell
            for title, cell in zip(table.header, row, strict=True)
        ]
        for row in table.rows
    ]
    caption = (
        f"{about.subject(result)}. The metric is {result.metric}, at depth {settings['depth']}."
    )
    cells = "".join(cell for row in rows for cell in row[1:])
    caption += " ± is a standard error." * ("±" in cells)
    caption += " Brackets hold 95% confidence intervals." * ("(" in cells)
    caption += " * marks a saving that is extrapolated." * ("*" in cells)
    if tested := [title for title in table.header if title in sure]:
        caption += (
            f" † marks a significant difference from A/B in {' or '.join(tested)}: a saving that "
            f"passes the answer's test, or a paired test with a Holm-corrected p below {LEVEL}."
        )
    return replace(table, rows=rows).latex(caption)
