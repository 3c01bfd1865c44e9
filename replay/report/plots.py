"""Where the marks of a read-out's plots go. The page draws them as SVG, with x in percent, so that
the plots stretch to any width and their text keeps its size."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from replay.levels import Z_95
from replay.report import readout
from replay.results.readout import Readout
from replay.results.screen import Screening
from replay.results.wording import change, measure, percent, title

#: Day by day, so many rankers get a plot.
MOST_PANELS = 4


class Mark(NamedTuple):
    label: str
    #: Places on the axis of lifts, from 0 to 100.
    low: float
    centre: float
    high: float
    #: Whether it rests on an assumption.
    assumes: bool = False


@dataclass(frozen=True)
class Plot:
    title: str
    marks: list[Mark]
    zero: float
    #: Each has a place and a label.
    ticks: list[tuple[float, str]]


def _plot(name: str, rows: list[tuple[str, float, float, float, bool]], form: str) -> Plot:
    """`rows` hold a label, a low end, a centre, a high end, and whether it assumes anything."""
    least, most = min(0, *(row[1] for row in rows)), max(0, *(row[3] for row in rows))
    margin = 0.08 * (most - least) or 0.01
    least, most = least - margin, most + margin
    power = 10.0 ** math.floor(math.log10((most - least) / 4))
    step = next(power * k for k in (1, 2, 5, 10) if (most - least) / (power * k) <= 6)

    def place(value: float) -> float:
        return round(100 * (value - least) / (most - least), 2)

    values = [k * step for k in range(math.ceil(least / step), math.floor(most / step) + 1)]
    labels = [f"{100 * x:+g}%" if form == "%" else f"{x:+g}" for x in values]
    ticks = [(place(x), label if x else "0") for x, label in zip(values, labels, strict=True)]
    marks = [
        Mark(label, place(low), place(centre), place(high), assumes)
        for label, low, centre, high, assumes in rows
    ]
    return Plot(name, marks, place(0), [tick for tick in ticks if 4 < tick[0] < 96])


def lifts(result: Readout) -> Plot | None:
    """Of the lifts or, where some have no interval, of the differences."""
    found = [row for row in readout.deciding_lifts(result) if row.low is not None]
    relative = all(row.lift_low is not None for row in found)
    rows = []
    for row in found:
        ends = (
            (row.lift_low, row.lift, row.lift_high)
            if relative
            else (row.low, row.difference, row.high)
        )
        low, centre, high = (end or 0.0 for end in ends)
        label = f"{row.ranker[:24]}, {title(row.estimator)}: {change(row)[0]}"
        rows.append((label, low, centre, high, row.estimator in result.assumptions))
    name = (
        f"{measure(result.metric, result.answer.per, result.credited)}, against {result.reference}"
    )
    return _plot(name, rows, "%" if relative else "") if rows else None


def proposals(result: Screening) -> Plot | None:
    rows = [
        (f"{one.ranker[:32]}: {percent(one.lift)}", one.lift_low, one.lift, one.lift_high, True)
        for one in result.proposals
        if one.lift is not None and one.lift_low is not None and one.lift_high is not None
    ]
    name = f"Predicted {measure(result.metric, 'impression', result.credited)}"
    return _plot(f"{name}, against {result.control}", rows, "%") if rows else None


def days(result: Readout) -> list[Plot]:
    """For each ranker with two days or more."""
    plots = []
    for ranker in result.rankers:
        rows = [
            (day.day, day.lift_low, day.lift or 0.0, day.lift_high, False)
            for day in result.days
            if day.ranker == ranker and day.lift_low is not None and day.lift_high is not None
        ]
        if len(rows) > 1:
            plots.append(_plot(f"{ranker} against {result.reference}", rows, "%"))
    return plots[:MOST_PANELS]


def segments(result: Readout) -> list[Plot]:
    """One for each segment, with the values that are large enough for an interval."""
    plots = []
    for segment in dict.fromkeys(row.segment for row in result.segments):
        rows = []
        for row in result.segments:
            if row.segment == segment and row.lift_low is not None and row.lift_high is not None:
                whose = f", {row.ranker[:16]}" if len(result.rankers) > 2 else ""
                label = f"{row.value[:24]}{whose}: {percent(row.lift or 0.0)}"
                rows.append((label, row.lift_low, row.lift or 0.0, row.lift_high, False))
        if rows:
            plots.append(_plot(f"The lift by {segment}", rows, "%"))
    return plots


class Scatter(NamedTuple):
    """Both axes have the scale of `plot`, whose marks give the heights."""

    plot: Plot
    across: list[float]


def past(result: Readout) -> Scatter | None:
    """Each past test's lift by plain A/B, against that by `decomposed`."""
    if not result.past or not result.past.lifts:
        return None
    heights, across = [], []
    for folder, one in result.past.lifts.items():
        reach = Z_95 * math.sqrt(one.plain_variance)
        heights.append((folder, one.plain - reach, one.plain, one.plain + reach, False))
        across.append((folder, one.decomposed, one.decomposed, one.decomposed, False))
    both = _plot("Past tests", heights + across, "%")
    marks, count = both.marks, len(heights)
    return Scatter(replace(both, marks=marks[:count]), [mark.centre for mark in marks[count:]])
