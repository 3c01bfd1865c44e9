"""Judging the fitted users: on impressions that they were not fitted to, and for confounding."""

import numpy as np

from replay.arrays import Counts, Floats
from replay.results.study import ByPosition
from replay.simulation.fitting.contexts import SETTINGS, STATES, Layout
from replay.simulation.fitting.counts import Scale
from replay.simulation.fitting.effects import EffectCells, Effects, Pairs

#: The information on the slope of clicks by log position at which its standard error is 0.2.
SEPARATED = 25.0


def _perplexity(cells: EffectCells, chance: Floats) -> float:
    chance = np.clip(chance, 1e-4, 1 - 1e-4)
    likelihood = cells.total @ np.log(chance) + (cells.outcomes - cells.total) @ np.log1p(-chance)
    return round(float(np.exp(-likelihood / max(cells.outcomes.sum(), 1))), 6)


def perplexities(
    learnt: EffectCells, held_out: EffectCells, effects: Effects
) -> tuple[float, float]:
    """Of one position's click, given those above it. The second knows the position alone."""
    bands = len(effects.log_factor) // STATES
    clicks, shown = (
        np.bincount(learnt.context // STATES, sums, bands)
        for sums in (learnt.total, learnt.outcomes)
    )
    by_position = (clicks + 0.5) / (shown + 1)
    return (
        _perplexity(held_out, effects.mean(held_out.pair, held_out.context)),
        _perplexity(held_out, by_position[held_out.context // STATES]),
    )


def by_position(
    held_out: EffectCells, effects: Effects | None, layout: Layout, scale: Scale
) -> ByPosition:
    """The held-out mean outcome at each position, its standard error, and the fitted one."""
    band = held_out.context // (STATES if held_out.square is None else SETTINGS)
    fitted = held_out.total
    if effects is not None:
        fitted = held_out.outcomes * effects.mean(held_out.pair, held_out.context)
    square = held_out.total if held_out.square is None else held_out.square
    count = np.bincount(band, held_out.outcomes)
    seen = np.flatnonzero(count > 1)
    mean, fitted, square = (
        np.bincount(band, sums)[seen] / count[seen] for sums in (held_out.total, fitted, square)
    )
    error = np.sqrt(np.maximum(square - mean**2, 0) / (count[seen] - 1))
    columns = {
        "logged": scale.floor + scale.unit * mean,
        "logged_se": abs(scale.unit) * error,
        "fitted": scale.floor + scale.unit * fitted,
    }
    rounded = {name: [float(f"{x:.6g}") for x in column] for name, column in columns.items()}
    return ByPosition((layout.starts[seen] + 1).tolist(), **rounded)


def _variation(owner: Counts, weight: Floats, place: Floats) -> float:
    mass, first = np.bincount(owner, weight), np.bincount(owner, weight * place)
    return float(weight @ place**2 - (first**2 / np.maximum(mass, 1e-12)).sum())


def is_separable(cells: EffectCells, effects: Effects, pairs: Pairs, layout: Layout) -> bool:
    """Whether items move enough between positions to tell the two apart.

    Where a query seldom shows an item twice, an item's moves between queries count.
    """
    place = np.log1p(layout.starts[cells.context // STATES])
    clicks = cells.outcomes * effects.mean(cells.pair, cells.context)
    once = np.bincount(cells.pair, cells.outcomes)[cells.pair] == 1
    owner = pairs.item[cells.pair] if 2 * once.sum() > cells.outcomes.sum() else cells.pair
    return layout.reach == 1 or _variation(owner, clicks, place) >= SEPARATED
