"""How much of a total is still to come, where it arrives with a delay and the log has ended."""

import numpy as np

from replay.arrays import Counts, Floats


def completion(delays: Counts, ages: Counts, amounts: Floats, orders: Floats) -> float:
    """The factor by which the total will grow.

    Each entry stands for some `orders` that came `delays` after their click, which was `ages`
    before the end of the log, both in whole steps. The delays' distribution is Lynden-Bell's
    (doi:10.1093/mnras/155.1.95): a delay is judged among the clicks old enough to show it.
    """
    steps = int(ages.max()) + 2
    came = np.bincount(delays, orders, steps)
    could_have = np.cumsum(came - np.bincount(ages + 1, orders, steps))
    earlier = 1 - came / np.maximum(could_have, 1)
    earlier[: delays.min() + 1] = 1
    # The share of all orders that have come by each step.
    arrived = np.append(np.cumprod(earlier[:0:-1])[::-1], 1)
    weights = 1 / np.maximum(arrived[ages], 1 / orders.sum())
    return float(np.abs(amounts) @ weights / (np.abs(amounts).sum() or 1.0))
