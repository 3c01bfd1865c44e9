"""The figures that say why a method saves traffic or does not: by the test's size, and by query."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from replay.report.figures import MOST_BANDS, add_legend, frame, new_figure, styles_of
from replay.report.grid import printable
from replay.results.spill import Spill
from replay.results.study import BASELINE, Study

QUERIES_DRAWN = 12


def saving_by_size(study: Study) -> Figure:
    (figure, axes), styles, lines = new_figure(4.4), styles_of(study), {}
    methods = {m: found.saving_by_size for m, found in study.methods_run.items()}
    for method, points in methods.items():
        if not points:
            continue
        rows = [(point.impressions, point.saving, point.low, point.high) for point in points]
        size, saving, low, high = np.nan_to_num(np.array(rows, float).T, nan=-2.0)
        style = styles[method]
        (lines[method],) = axes.plot(size, saving.clip(-2), **style._asdict(), markersize=4)
        if len(methods) <= MOST_BANDS:
            axes.fill_between(
                size, low.clip(-2), high.clip(-2), color=style.color, alpha=0.08, lw=0
            )
    axes.axhline(0, color="black", linewidth=1)
    axes.axvline(study.answer.impressions or study.impressions, color="#555555", linewidth=1)
    axes.set(xscale="log", ylim=(-1, 1))
    frame(axes, "impressions of the A/B test, for each query", "traffic saved")
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    add_legend(figure, lines, 2)
    return figure


def bias_by_query(study: Study, table: Spill) -> Figure:
    """For the queries that add most to the bias of the typical method."""
    rows = table.frame().filter(pl.col("method") != BASELINE)
    added = rows.group_by("query").agg(added=(pl.col("weight") * pl.col("bias_squared")).median())
    queries = added.sort("added", "query", descending=[True, False])["query"][:QUERIES_DRAWN]
    (figure, axes), styles, lines = new_figure(4.4), styles_of(study), {}
    for (method,), own in rows.group_by("method", maintain_order=True):
        bias, style = dict(own.select("query", "bias").rows()), styles[method]
        drawn = np.array([bias[query] for query in queries], float)
        (lines[method],) = axes.plot(
            drawn, range(len(queries)), style.marker, color=style.color, markersize=5, clip_on=False
        )
    axes.set(xlim=0, ylim=(len(queries) - 0.5, -0.5))
    frame(axes, "bias (share of a ranking's value)", "")
    axes.xaxis.set_major_formatter(PercentFormatter(1, 0))
    labels = [printable(query[:24]) for query in queries]
    axes.set_yticks(range(len(queries)), labels, fontsize=8, parse_math=False)
    add_legend(figure, lines, 2)
    return figure
