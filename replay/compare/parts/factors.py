"""The lift as a product of factors, such as clicks times what a click is worth."""

from itertools import permutations

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.compare.parts.shares import Means, Shares

#: The relative step of a numerical derivative.
_STEP = 1e-6


def shapley(before: Floats, after: Floats) -> Floats:
    """Each factor's share of the change in their product, averaged over the orders in which they
    could change. The factors are on the last axis."""
    orders = [*permutations(range(before.shape[-1]))]
    shares = np.zeros_like(before)
    for order in orders:
        now = before.copy()
        for factor in order:
            product = now.prod(axis=-1)
            now[..., factor] = after[..., factor]
            shares[..., factor] += now.prod(axis=-1) - product
    return shares / len(orders)


def _lifts(means: Means, sums: Floats, ranker: int) -> Floats:
    """By phase and factor. `sums` are by phase, arm and link of the chain."""
    both = sums[:, [means.control, ranker]]
    is_known = both[..., :-1] != 0
    ratios = both[..., 1:] / np.where(is_known, both[..., :-1], np.inf)
    # What no click is worth is not known, and so has not changed.
    ratios = np.where(is_known, ratios, ratios[:, ::-1])
    shares = shapley(ratios[:, 0], ratios[:, 1])
    return means.phase_weights[:, None] * shares / abs(means.base)


def factor_shares(means: Means, chain: list[Floats], ranker: int) -> Shares:
    """`chain` has amounts by cell. Each over the one before is a factor."""
    sums = np.stack([*map(means.sums, chain)], axis=-1)
    lifts, groups = _lifts(means, sums, ranker), means.cells.by_phase.arm
    pulls = np.zeros((len(groups), len(chain) - 1))
    for link, amounts in enumerate(chain):
        slopes = np.zeros((*sums.shape[:2], len(chain) - 1))
        for arm in (means.control, ranker):
            moved, step = sums.copy(), _STEP * sums[:, arm, link]
            moved[:, arm, link] += step
            change = _lifts(means, moved, ranker) - lifts
            slopes[:, arm] = change / np.where(step == 0, np.inf, step)[:, None]
        pulls += amounts[:, None] * slopes.reshape(-1, len(chain) - 1)[groups]
    total = lifts.sum(axis=0)
    return Shares(total, means.errors(sparse.csr_array(pulls), total))
