"""The plots of a read-out and of a screening: lifts and their parts, with intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from replay.levels import Z_95
from replay.report import readout
from replay.report.figures import frame, mark_days, new_figure
from replay.report.part_tables import parts_by
from replay.results.readout import Readout
from replay.results.screen import Screening
from replay.results.wording import change, measure, percent, title

#: Day by day, so many rankers get a plot.
MOST_PANELS = 4
PERCENT = FuncFormatter(lambda x, _: f"{100 * x:+g}%" if abs(x) > 1e-12 else "0")
_UP, _DOWN = "#0072B2", "#D55E00"


class Mark(NamedTuple):
    label: str
    low: float | None
    centre: float | None
    high: float | None
    #: Whether it rests on an assumption. Its dot is then open.
    assumes: bool = False


def intervals(name: str, marks: Sequence[Mark], in_percent: bool = True) -> Figure | None:
    """A row for each mark that has an interval, under its label."""
    if not (marks := [mark for mark in marks if None not in mark]):
        return None
    figure, axes = new_figure(0.8 + 0.45 * len(marks))
    for row, mark in enumerate(marks):
        color = "#0072B2" if mark.assumes else "black"
        axes.plot(np.array([mark.low, mark.high]), [row, row], color=color, linewidth=2.5)
        axes.plot(np.array(mark.centre), row, "o", color=color, mfc="w" if mark.assumes else color)
        label = axes.text(0, row - 0.25, mark.label, transform=axes.get_yaxis_transform())
        label.set(parse_math=False, in_layout=False, bbox={"color": "white", "pad": 0})
    axes.axvline(0, color="#555555", linewidth=1)
    axes.set(yticks=[], ylim=(len(marks) - 0.6, -0.7))
    frame(axes, name, "")
    axes.spines["left"].set_visible(False)
    if in_percent:
        axes.xaxis.set_major_formatter(PERCENT)
    return figure


def lifts(result: Readout) -> Figure | None:
    """Of the lifts or, where some have no interval, of the differences."""
    found = [row for row in readout.deciding_lifts(result) if row.low is not None]
    relative, marks = all(row.lift_low is not None for row in found), []
    for row in found:
        label = f"{row.ranker[:24]}, {title(row.estimator)}: {change(row)[0]}"
        assumes = row.estimator in result.assumptions
        if relative:
            marks.append(Mark(label, row.lift_low, row.lift, row.lift_high, assumes))
        else:
            marks.append(Mark(label, row.low, row.difference, row.high, assumes))
    what = measure(result.metric, result.answer.per, result.credited)
    return intervals(f"{what}, against {result.reference}", marks, relative)


def proposals(result: Screening) -> Figure | None:
    marks = [
        Mark(f"{one.ranker[:32]}: {percent(one.lift)}", one.lift_low, one.lift, one.lift_high, True)
        for one in result.proposals
        if one.lift is not None
    ]
    return intervals(f"predicted lift in {result.metric}, against {result.control}", marks)


def segments(result: Readout) -> list[Figure | None]:
    """One for each segment, with the values that are large enough for an interval."""
    marks: dict[str, list[Mark]] = {}
    for row in result.segments:
        whose = f", {row.ranker[:16]}" if len(result.rankers) > 2 else ""
        label = f"{row.value[:24]}{whose}: {percent(row.lift or 0.0)}"
        marks.setdefault(row.segment, []).append(Mark(label, row.lift_low, row.lift, row.lift_high))
    return [intervals(f"lift by {segment}", own) for segment, own in marks.items()]


def _upright(axes: Axes, x: Sequence[object], ends: Sequence[Sequence[float | None]]) -> None:
    """`ends` has the low end, the centre and the high end of each lift."""
    low, centre, high = np.array(ends, float).T
    axes.vlines(np.array(x), low, high, color="black", linewidth=1.2)
    axes.plot(np.array(x), centre, "o", color="black", markersize=4)
    axes.axhline(0, color="#555555", linewidth=1)
    axes.yaxis.set_major_formatter(PERCENT)


def days(result: Readout) -> list[Figure]:
    """For each ranker with two days or more."""
    plots: list[Figure] = []
    for ranker in result.rankers:
        own = [day for day in result.days if day.ranker == ranker and day.lift_low is not None]
        if len(own) > 1 and len(plots) < MOST_PANELS:
            figure, axes = new_figure(2.6)
            frame(axes, "", f"{ranker[:16]} against {(result.reference or '')[:16]}")
            dates = [np.datetime64(day.day) for day in own]
            _upright(axes, dates, [(day.lift_low, day.lift, day.lift_high) for day in own])
            mark_days(axes)
            plots.append(figure)
    return plots


def past(result: Readout) -> Figure | None:
    """Each past test's lift by plain A/B, against that by `decomposed`."""
    if not result.past or not result.past.lifts:
        return None
    (figure, axes), tests = new_figure(3.6), result.past.lifts.values()
    frame(axes, "lift by decomposed", "lift by plain A/B")
    sides = np.array([-Z_95, 0, Z_95])
    ends = [one.plain + sides * math.sqrt(one.plain_variance) for one in tests]
    _upright(axes, [one.decomposed for one in tests], [*map(list, ends)])
    axes.axline((0, 0), slope=1, color="#555555", linestyle="--", linewidth=1)
    axes.xaxis.set_major_formatter(PERCENT)
    return figure


def bars(result: Readout, by: str) -> Figure | None:
    """A bar for each part, which is pale unless it is sure. The factors make a waterfall."""
    if not (parts := parts_by(result, by)):
        return None
    figure, axes = new_figure(3)
    lifts = np.array([part.lift for part in parts])
    starts = lifts.cumsum() - lifts if by == "factor" else np.zeros(len(parts))
    for place, (part, start) in enumerate(zip(parts, starts, strict=True)):
        color = _UP if part.lift > 0 else _DOWN
        axes.bar(place, part.lift, bottom=start, color=color, alpha=1 if part.is_sure else 0.35)
        if part.lift_low is not None and part.lift_high is not None:
            axes.vlines(place, start + part.lift_low, start + part.lift_high, color="black")
    labels = [part.part.replace("_", "\n") for part in parts]
    if by == "factor":
        axes.bar(len(parts), lifts.sum(), color="#555555")
        labels.append(f"lift\n{percent(lifts.sum())}")
    axes.use_sticky_edges = False
    axes.axhline(0, color="#555555", linewidth=1)
    frame(axes, by, "part of the lift")
    axes.set_xticks(range(len(labels)), labels, fontsize=8, rotation=45 if len(labels) > 7 else 0)
    axes.yaxis.set_major_formatter(PERCENT)
    return figure
