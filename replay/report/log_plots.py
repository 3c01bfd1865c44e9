"""The plots of a log, for the page of `inspect`."""

import polars as pl
from matplotlib.figure import Figure

from replay.levels import Z_95
from replay.report.figures import frame, frame_by_position, mark_days, new_figure
from replay.report.grid import printable
from replay.results.inspection import Picture

_BLUE = "#0072B2"


def by_position(rows: pl.DataFrame, column: str, what: str) -> Figure:
    """As logged, and as it would be if the items of the top stood at each position."""
    (figure, axes), position = new_figure(3), rows["position"].to_numpy()
    logged, error, relative, relative_error = (
        rows[name].cast(float).to_numpy()
        for name in (column, f"{column}_se", "relative", "relative_se")
    )
    axes.errorbar(
        position, logged, Z_95 * error, fmt="s--", color="#999999", ms=4, label="as logged"
    )
    if len(rows) > 1 and position[0] == 1 and rows["relative"].count() > 1:
        fixed, reach = logged[0] * relative, Z_95 * abs(logged[0]) * relative_error
        axes.errorbar(position, fixed, reach, fmt="o-", color=_BLUE, ms=4, label="item held fixed")
        axes.legend(frameon=False)
    frame_by_position(axes, what)
    return figure


def values(picture: Picture) -> Figure:
    (figure, axes), bins = new_figure(3), picture.values
    axes.bar(bins["start"], bins["clicks"], bins["width"], align="edge", color=_BLUE)
    frame(axes, f"{picture.metric} of a click", "clicks")
    return figure


def days(picture: Picture) -> Figure | None:
    if picture.days.is_empty():
        return None
    figure, axes = new_figure(3)
    axes.bar(picture.days["day"], picture.days["impressions"], color=_BLUE)
    frame(axes, "", "impressions")
    mark_days(axes)
    return figure


def rankings(picture: Picture) -> Figure | None:
    if picture.rankings.is_empty():
        return None
    figure, axes = new_figure(3.6)
    queries = picture.rankings.partition_by("query")
    for own, marker in zip(queries, "os^vDPX*", strict=False):
        axes.plot(own["place"], own["impressions"], marker=marker, markersize=4, markevery=0.1)
    axes.set(xscale="log", yscale="log")
    frame(axes, "a query's rankings, the most shown first", "impressions")
    legend = axes.legend(["-"] * len(queries), frameon=False, fontsize=8)
    for text, own in zip(legend.get_texts(), queries, strict=True):
        text.set(text=printable(own["query"][0][:24]), parse_math=False)
    return figure
