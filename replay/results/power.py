"""From a forecast by ranker: the traffic that each method needs to find a lift."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from scipy.special import ndtri

from replay.analysis.planning import Needed
from replay.intervals import POWER, Z_95
from replay.results.statistics import BASELINE
from replay.results.tally import Tally


def needed_by_method(
    tally: Tally, lift: float, daily: float | None, measured: Mapping[str, Needed]
) -> dict[str, dict[str, Any]]:
    """`measured` is what `compare` finds on the log itself, and goes before any forecast.

    Fitted users never return, so the forecast's own figures are scaled to agree with it on A/B. A
    method whose estimates are credit has no figure.
    """
    finals = (
        tally.scores["relative_variance"].estimate().mean.reshape(len(tally.methods), -1)[:, -1]
    )
    forecast = {
        recipe.name: tally.plan.impressions * variance * ((Z_95 + ndtri(POWER)) / lift) ** 2
        for recipe, variance in zip(tally.plan.methods, finals.tolist(), strict=True)
        if recipe.measures_value and 0 < variance < math.inf
    }
    scale, logged = 1.0, measured.get(BASELINE)
    if logged and logged.impressions and BASELINE in forecast:
        scale = logged.impressions / forecast[BASELINE]
        daily = daily or (logged.impressions / logged.days if logged.days else None)
    needed = {name: Needed(None, None) for name in tally.methods}
    for name, impressions in forecast.items():
        scaled = math.ceil(scale * impressions)
        needed[name] = Needed(scaled, scaled / daily if daily else None)
    needed |= {name: found for name, found in measured.items() if found.impressions}
    return {name: asdict(found) for name, found in needed.items()}
