"""Filling up short input rankings, so that an interleaving never shows an empty place."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from replay.arrays import Counts
from replay.methods.base import Options, State
from replay.methods.comparison import BLANK, Comparison
from replay.methods.mixing import continued


def on_full_pages(
    start: Callable[[Comparison, Options], State], comparison: Comparison, options: Options
) -> State:
    """Start a method on input rankings that go on with the others' items where they end.

    From there on all rankers offer the same items, so none gains by it.
    """
    blanks = [number for number, item in enumerate(comparison.items) if item.startswith(BLANK)]
    if not blanks:
        return start(comparison, options)
    lists = [[item for item in row if item not in blanks] for row in comparison.inputs.tolist()]
    depth = comparison.depth
    inputs = np.array([[*row, *blanks][:depth] for row in continued(lists, depth)], np.uint32)
    lengths = np.array([*map(len, lists)])
    return start(
        replace(comparison, inputs=inputs, candidates=inputs, own_lengths=lengths), options
    )


def own_lengths(comparison: Comparison) -> Counts:
    """By input ranking, how many of its items are its own."""
    if comparison.own_lengths is None:
        return np.full(len(comparison.inputs), comparison.depth)
    return comparison.own_lengths
