"""The plots of a log, for the page of `inspect`."""

import polars as pl
from matplotlib.figure import Figure

from replay.levels import Z_95
from replay.report.figures import frame, frame_by_position, mark_days, new_figure
from replay.report.grid import printable
from replay.results.inspection import Picture

_BLUE = "#0072B2"


def by_position(rows: pl.DataFrame, column: str, what: str) -> Figure:
    figure, axes = new_figure(3)
    reach = Z_95 * rows[f"{column}_se"].to_numpy()
    axes.errorbar(rows["position"], rows[column], reach, fmt="o-", color=_BLUE, markersize=4)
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
