"""Feeding a query's impressions to a method that adapts, and asking it what to show next."""

from typing import Any

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats, Items
from replay.live.compare.by_query.impressions import ImpressionArrays
from replay.methods.base import Options, Recipe
from replay.methods.comparison import BLANK, Comparison, Impression
from replay.methods.compiled import entry
from replay.methods.sums import Estimates

#: A schedule plans half as many impressions as the query has had, within these bounds.
LEAST_PLANNED, MOST_PLANNED = 100, 20_000
#: Besides the input rankings, a schedule holds a sample of so many of the method's choices.
MOST_MIXED = 200
#: About this share of a schedule is divided evenly among the input rankings. They are compared
#: within each day, so a day that starves one of them would tell nothing.
KEPT_FOR_INPUTS = 0.2


@entry
def _feed(
    state: Any, impression: Impression, logged: Any, values: Floats, variances: Floats
) -> None:
    items, clicked, amounts, shown = logged
    for row in range(len(items)):
        for position in range(len(impression.items)):
            impression.items[position] = items[row, position]
            impression.clicked[position] = clicked[row, position]
            impression.values[position] = amounts[row, position]
            impression.teams[position] = shown[row]
        state.observe(impression)
    state.estimate(values, variances)


@entry
def _plan(state: Any, impression: Impression, observed: int, chosen: Items, rng: Generator) -> None:
    state.begin_schedule(observed)
    for row in range(len(chosen)):
        state.choose_unobserved(impression, rng)
        for position in range(len(impression.items)):
            chosen[row, position] = impression.items[position]


def learn(recipe: Recipe, comparison: Comparison, found: ImpressionArrays) -> tuple[Any, Estimates]:
    """The method's state after the impressions, and its estimates."""
    state, count = recipe.start(comparison, Options()), len(comparison.inputs)
    estimates = Estimates(np.zeros(count), np.zeros((count, count)))
    _feed(state, Impression.empty(comparison.depth), found[:4], *estimates)
    return state, estimates


def next_shares(state: Any, comparison: Comparison, observed: int) -> dict[tuple[str, ...], float]:
    """By ranking: the method chooses many times, while its counts grow by their expected values."""
    planned = int(np.clip(observed // 2, LEAST_PLANNED, MOST_PLANNED))
    chosen, rng = np.zeros((planned, comparison.depth), np.uint32), np.random.default_rng(observed)
    _plan(state, Impression.empty(comparison.depth), observed, chosen, rng)
    matches = (chosen[:, None] == comparison.inputs).all(axis=2)
    of_inputs = np.maximum(matches.mean(axis=0), KEPT_FOR_INPUTS / len(comparison.inputs))
    shares = dict(zip(map(comparison.named, comparison.inputs), of_inputs, strict=True))
    mixed = chosen[~matches.any(axis=1)]
    sample = rng.permutation(mixed)[:MOST_MIXED]
    for ranking in sample:
        # An empty place of a short list gives way to further items.
        real = [
            item
            for item in (*comparison.named(ranking), *comparison.items)
            if not item.startswith(BLANK)
        ]
        page = tuple(dict.fromkeys(real))[: comparison.depth]
        shares[page] = shares.get(page, 0.0) + len(mixed) / planned / len(sample)
    total = sum(shares.values())
    return {ranking: share / total for ranking, share in shares.items()}
