"""The plots of why a ranker won or lost."""

import numpy as np
from matplotlib.figure import Figure

from replay.report.figures import frame, new_figure
from replay.report.part_tables import parts_by
from replay.report.plots import PERCENT
from replay.results.readout import Readout
from replay.results.wording import percent

_UP, _DOWN = "#0072B2", "#D55E00"


def bars(readout: Readout, by: str) -> Figure | None:
    """A bar for each part, which is pale unless it is sure. The factors make a waterfall."""
    if not (parts := parts_by(readout, by)):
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
