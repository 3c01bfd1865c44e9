"""A table of the figures that a reader chose, for a paper."""

from collections.abc import Sequence

from replay.errors import check_choice
from replay.levels import LEVEL
from replay.report import frames
from replay.report.grid import Grid, with_error
from replay.results.study import Study

_HIGHER_IS_BETTER = ("served", "saving", "saving_low", "saving_high", "decided")


def _loss(column: str, figure: float) -> float:
    if column == "coverage":
        return abs(figure - (1 - LEVEL))
    return -figure if column in _HIGHER_IS_BETTER else figure


def best_rows(column: str, figures: Sequence[float | None]) -> list[int]:
    losses = {row: _loss(column, one) for row, one in enumerate(figures) if one is not None}
    return [row for row, loss in losses.items() if loss == min(losses.values())]


def grid(study: Study, columns: Sequence[str] | None, bold_best: bool) -> Grid:
    """`columns` are those of `Results.to_polars`."""
    frame = frames.frame(study)
    known = [name for name in frame.columns[1:] if not name.endswith("_se")]
    known = [name for name in known if frame[name].is_not_null().any()]
    columns = columns or [name for name in ("error", "forecast_error", "regret") if name in known]
    rows, bold = [[method] for method in study.methods], []
    for number, column in enumerate(columns, 1):
        check_choice("column", column, known)
        form = ",d" if frame[column].dtype.is_integer() else ".3f"
        for row, figures in zip(rows, frame.iter_rows(named=True), strict=True):
            row.append(with_error(figures[column], figures.get(f"{column}_se"), form))
        if bold_best:
            bold += [(row, number) for row in best_rows(column, frame[column].to_list())]
    return Grid(["method", *map(study.title_of, columns)], rows, bold=bold)
