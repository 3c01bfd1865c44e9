"""The loop for a user's method that works in rounds, as a service does that adapts each night.

The method gives the shares of a round, the users answer all of its impressions in compiled code,
and the method then sees them as arrays. A round ends at each checkpoint.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats, Items
from replay.engine.environment import Responder
from replay.engine.loop import Trace
from replay.methods.adapter import Adapter
from replay.methods.comparison import Impression
from replay.methods.compiled import entry_for


def _answer_round(
    users: Responder,
    rng: Generator,
    impression: Impression,
    rankings: Items,
    counts: Counts,
    clicked: Flags,
    values: Floats,
    shown: Counts,
    item_impressions: Floats,
    item_clicks: Floats,
) -> float:
    """Show each ranking so often, and add to the last three arrays. Returns the value earned."""
    row, earned = 0, 0.0
    for number in range(len(rankings)):
        impression.show(rankings[number])
        for _ in range(counts[number]):
            shown[users.answer(impression, rng)] += 1
            for position in range(len(impression.items)):
                clicked[row, position] = impression.clicked[position]
                values[row, position] = impression.values[position]
                item_impressions[impression.items[position]] += 1
                item_clicks[impression.items[position]] += impression.clicked[position]
            earned += impression.total()
            row += 1
    return earned


@cache
def _compiled_for(users: type) -> Callable[..., float]:
    return entry_for(_answer_round, users)


def run_rounds(
    method: Adapter,
    method_rng: Generator,
    users: Responder,
    users_rng: Generator,
    impression: Impression,
    checkpoints: Counts,
    trace: Trace,
    stop: Flags,
) -> None:
    """As `run_impressions`. Each impression of a round draws its ranking by the round's shares."""
    kind: type = type(users)
    answer = _compiled_for(kind) if isinstance(users, tuple) else _answer_round
    for number, size in enumerate(np.diff(checkpoints, prepend=0).tolist()):
        if stop[0]:
            return
        rankings, shares = method.schedule(method_rng)
        counts = method_rng.multinomial(size, shares)
        shape = size, len(impression.items)
        clicked, values = np.empty(shape, bool), np.empty(shape)
        tallies = trace.shown, trace.impressions[number], trace.clicks[number]
        round_ = rankings, counts, clicked, values
        trace.earned[number] = answer(users, users_rng, impression, *round_, *tallies)
        method.observe_round(counts, clicked, values)
        method.estimate(trace.estimates[number], trace.variances[number])
