"""Figures. Each method has its own dashes and marker, so that none relies on colour."""

import io
import re
import textwrap
import warnings
from collections.abc import Mapping
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import (
    FuncFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    PercentFormatter,
)

from replay.levels import Z_95
from replay.notices import logger
from replay.results.study import BASELINE, ByPosition, Study

#: The scores that have a figure. The first that a study has is its main one.
CURVES = ("error", "forecast_error", "miss", "noise", "variance", "regret", "served")
#: With more methods, their bands would hide the curves.
MOST_BANDS = 8


class Style(NamedTuple):
    color: str
    linestyle: Any
    marker: str


#: The colours are Okabe and Ito's, which stay apart under the common kinds of colour blindness.
_STYLES = {
    "ab": Style("#000000", "-", "o"),
    "tdm": Style("#CC79A7", (0, (1, 1.2)), "X"),
    "dirv": Style("#0072B2", (0, (5, 1.5)), "s"),
    "dirv-no-var-pred": Style("#56B4E9", (0, (2.5, 2.5)), "v"),
    "dirv-no-err-corr": Style("#009E73", (0, (5, 1.5, 1, 1.5)), "^"),
    "contrast": Style("#D55E00", "-", "D"),
    "decomposed": Style("#E69F00", (0, (3, 1, 1, 1)), "P"),
    "learned": Style("#7B3294", "-", "*"),
    "overlap": Style("#117733", (0, (3, 1.2)), "p"),
    "ips": Style("#997700", (0, (7, 1.5, 1, 1.5)), "h"),
    "balanced": Style("#999933", (0, (1, 2.5)), "<"),
    "pairs": Style("#882255", (0, (4, 1, 1, 1, 1, 1)), ">"),
    "probabilistic": Style("#44AA99", (0, (2, 1)), "*"),
    "optimized": Style("#332288", (0, (8, 3)), "+"),
    "thompson": Style("#661100", (0, (4, 2)), "H"),
    "ppm": Style("#AA4499", (0, (6, 1, 2, 1)), "d"),
}
_OTHER_STYLES = [
    Style(to_hex(mpl.colormaps["tab20b"](7 * n % 20)), (0, (2 + n % 7, 1 + n % 3)), marker)
    for n, marker in zip(range(20), cycle("x1234|"), strict=False)
]
#: The metadata that would differ from one run to the next, by kind of file.
_CHANGING = {
    "svg": ("Date", "Creator", "Format", "Type"),
    "png": ("Software",),
    "pdf": ("CreationDate", "Creator", "Producer"),
}
_SHORT = FuncFormatter(lambda x, _: f"{x:,.0f}" if 1 <= x < 1e6 and x == int(x) else f"{x:.3g}")


def scores_of(study: Study) -> list[str]:
    return [score for score in CURVES if study.has(score)]


def new_figure(height: float) -> tuple[Figure, Axes]:
    figure = Figure((4.8, height), layout="constrained")
    return figure, figure.subplots()


def frame(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter(_SHORT)
        axis.set_minor_formatter(NullFormatter())


def frame_by_position(axes: Axes, y: str) -> None:
    """With whole positions, and values from 0."""
    axes.update_datalim([(1, 0)])
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    frame(axes, "position", y)


def mark_days(axes: Axes) -> None:
    ticks = AutoDateLocator(minticks=1, maxticks=7)
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(ticks))


def _label(study: Study, score: str) -> str:
    if score == "variance":
        return "summed variance of the estimates"
    if score == "served":
        return f"{study.metric} served per impression"
    if score in ("regret", "miss", "noise"):
        return f"{study.title_of(score)} (share of value)"
    return f"{study.title_of(score)} (share of pairs)"


def styles_of(study: Study) -> dict[str, Style]:
    others = cycle(_OTHER_STYLES)
    return {method: _STYLES.get(method) or next(others) for method in study.methods}


def _draw_curves(
    axes: Axes, study: Study, score: str, names: Mapping[str, str] | None = None, bands: bool = True
) -> dict[str, Any]:
    """`names` has the methods to draw, and their labels. Returns the lines by label."""
    lines: dict[str, Any] = {}
    names, styles = names or {method: method for method in study.methods_run}, styles_of(study)
    for index, (method, label) in enumerate(names.items()):
        found, style = study.methods[method], styles[method]
        if getattr(found, score) is None:  # An interleaving has no miss.
            continue
        x = found.checkpoints
        mean, error = np.array([getattr(found, score), getattr(found, f"{score}_se")], float)
        band = Z_95 * error
        if bands and len(names) <= MOST_BANDS:
            top = np.minimum(mean + band, 1.0) if "error" in score else mean + band
            axes.fill_between(x, mean - band, top, color=style.color, alpha=0.12, linewidth=0)
        every = (min(4 + index % 5, len(x) - 1), 5)
        (lines[label],) = axes.plot(x, mean, **style._asdict(), markersize=5.5, markevery=every)
    if score == "error" and study.noise_floor:
        floor = study.noise_floor
        lines["noise floor"] = axes.axhline(
            floor, color="#999999", linewidth=3, alpha=0.6, zorder=1
        )
    if score in ("variance", "miss", "noise") and all(
        min(line.get_ydata()) > 0 for line in lines.values()
    ):
        axes.set_yscale("log")
    elif score not in ("regret", "served"):
        axes.set_ylim(bottom=0)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    frame(axes, "impressions", _label(study, score))
    return lines


def add_legend(figure: Figure, lines: dict[str, Any], columns: int) -> None:
    legend = figure.legend(
        [*lines.values()],
        ["-"] * len(lines),  # A label that starts with an underscore would be left out.
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=_points(figure.get_figwidth()),
        handlelength=3.2,
        columnspacing=1.2,
    )
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=name, parse_math=False)


def curves(
    study: Study,
    score: str,
    size: tuple[float, float] | None = None,
    names: Mapping[str, str] | None = None,
    bands: bool = True,
) -> Figure:
    """One score for all methods, or for those in `names`, with 95% bands for the mean."""
    figure, axes = new_figure(3.7 + 0.1 * len(names or study.methods))
    lines = _draw_curves(axes, study, score, names, bands)
    width, height = size or figure.get_size_inches()
    figure.set_size_inches(width, height)
    if height < 4:
        axes.set_ylabel(axes.get_ylabel().replace(" (", "\n("), parse_math=False)
    # An entry takes its line and its letters, in inches at a font of 8 points.
    entry = (0.55 + 0.06 * max(map(len, lines))) * _points(width) / 8
    add_legend(figure, lines, max(1, min(int(width / entry), 4)))
    return figure


def _points(width: float) -> int:
    return 8 if width < 4.5 else 10


def for_print(figure: Figure, title: str) -> Figure:
    """With type that suits its width, and a title that fits it."""
    points = _points(width := figure.get_figwidth())
    if title:
        lines = (textwrap.fill(line, int(width * 120 / points)) for line in title.splitlines())
        figure.suptitle("\n".join(lines), parse_math=False)
    for axes in figure.axes:
        axes.tick_params(labelsize=points)
    for text in figure.findobj(Text):
        text.set_fontsize(points)
    return figure


def noise_and_bias(
    study: Study, size: tuple[float, float] | None = None, names: Mapping[str, str] | None = None
) -> Figure:
    """A panel for each method that has a miss. The steep first tenth of the run is left out."""
    names = names or {method: method for method in study.methods_run}
    methods = {label: study.methods[m] for m, label in names.items() if study.methods[m].miss}
    columns = min(len(methods), 3)
    rows = -(-len(methods) // columns)
    figure = Figure(size or (4.8, 0.8 + 1.6 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for axes, (method, found) in zip(grid, methods.items(), strict=False):
        kept = np.array(found.checkpoints) >= study.impressions / 10
        x, miss, noise = np.array([found.checkpoints, found.miss, found.noise], float)[:, kept]
        parts = {
            "noise": axes.fill_between(x, np.minimum(noise, miss), color="#bbbbbb", linewidth=0),
            "bias": axes.fill_between(x, noise, miss.clip(noise), color="#D55E00", linewidth=0),
        }
        if BASELINE in study.methods:
            axes.plot(
                x, np.array(study.methods[BASELINE].miss)[kept], "--", color="black", linewidth=1
            )
        frame(axes, "", "")
        axes.set_title(
            textwrap.fill(method, int(3.4 * figure.get_figwidth())), fontsize=9, parse_math=False
        )
        axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
        axes.set_xticks([x[0], x[-1]])
    for axes in grid[len(methods) :]:
        axes.set_visible(False)
    grid[0].set(ylim=0, ylabel="RMSE")
    for axes in grid[-columns:]:
        axes.set_xlabel("impressions")
    figure.legend(parts.values(), parts, loc="outside lower center", ncols=2, frameon=False)
    return figure


def panels(studies: Mapping[str, Study], score: str) -> Figure:
    """`curves` for several runs, side by side."""
    columns = min(len(studies), 3)
    rows = -(-len(studies) // columns)
    figure = Figure((max(4 * columns, 6), 3.2 * rows + 0.7), layout="constrained")
    lines: dict[str, Any] = {}
    for number, (title, study) in enumerate(studies.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        lines |= _draw_curves(axes, study, score)
        axes.set_title(title, fontsize=10, parse_math=False)
    add_legend(figure, lines, 3)
    return figure


def fitted_against_logged(found: ByPosition, what: str) -> Figure:
    """A held-out mean by position, with 95% CIs, and what the fitted users expect."""
    (figure, axes), position = new_figure(3.4), found.position
    reach = Z_95 * np.array(found.logged_se)
    axes.errorbar(position, found.logged, reach, fmt="o", color="black", label="held-out log")
    axes.plot(position, found.fitted, "x--", color="#D55E00", label="fitted users", zorder=3)
    frame_by_position(axes, what)
    axes.legend(frameon=False, loc="lower left")
    return figure


def predicted_against_actual(predictions: pl.DataFrame, metrics: dict[str, Any]) -> Figure:
    figure, axes = new_figure(4.6)
    actual, predicted = predictions["actual"].to_numpy(), predictions["predicted"].to_numpy()
    axes.scatter(actual, predicted, s=12, color="#0072B2", alpha=0.5, linewidths=0)
    ends = np.array([actual[actual > 0].min(initial=actual.max()), actual.max()])
    axes.fill_between(ends, ends / 2, ends * 2, color="#dddddd", zorder=0, label="within twofold")
    if actual.max() > 0 and predicted.max() > 0:
        axes.set(xscale="log", yscale="log")
    tenths = np.array_split(np.argsort(actual), min(10, len(actual) // 4))
    middles = [[np.median(side[rows]) for rows in tenths] for side in (actual, predicted)]
    axes.plot(*middles, "o-", color="#D55E00", label="medians, in groups by actual")
    frame(axes, f"actual variance of {metrics['metric']}", "predicted variance, out of fold")
    items = f"{metrics['items']:,} {'synthetic ' if metrics['synthetic'] else ''}items"
    axes.set_title(f"{items}, {metrics['within_twofold']:.0%} within twofold", fontsize=10)
    axes.legend(frameon=False, loc="upper left")
    return figure


def image(figure: Figure, kind: str) -> bytes:
    """An SVG, PNG or PDF file that is the same for the same figure."""
    metadata = dict.fromkeys(_CHANGING[kind])
    with (
        mpl.rc_context({"svg.hashsalt": "replay", "svg.fonttype": "none", "pdf.fonttype": 42}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", "Glyph")
        figure.savefig(buffer := io.BytesIO(), format=kind, dpi=160, metadata=metadata)
    codes = {int(code) for one in caught for code in re.findall(r"^Glyph (\d+)", str(one.message))}
    if codes and kind != "svg":  # In an SVG, the reader's fonts draw the text.
        logger.warning(
            f"The font cannot draw {''.join(map(chr, sorted(codes)))!r}, so a label has boxes. "
            "Save the figure as SVG, rename the label, or set Matplotlib's font.family."
        )
    return buffer.getvalue()
