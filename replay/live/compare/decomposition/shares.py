"""A part's or a factor's share of the lift, and its standard error by user."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.stats.cells import Cells

#: The relative step of a numerical derivative.
_STEP = 1e-6


class Shares(NamedTuple):
    lifts: Floats
    errors: Floats


@dataclass(frozen=True, eq=False)
class Means:
    """Plain A/B's value of each ranker, as a weighted sum of its cells' totals."""

    cells: Cells
    totals: Floats
    sizes: Floats
    control: int

    @cached_property
    def phase_weights(self) -> Floats:
        return self.cells.phase_weights(self.totals, self.sizes)

    def sums(self, amounts: Floats) -> Floats:
        """By phase and arm."""
        return self.cells.by_phase.by_arm(amounts).reshape(-1, self.cells.arms)

    @cached_property
    def weights(self) -> Floats:
        """By phase and arm, what a total of 1 adds to the arm's value."""
        return self.phase_weights[:, None] / np.maximum(self.sums(self.sizes), 1e-9)

    @cached_property
    def base(self) -> float:
        """The control's value."""
        return float((self.weights * self.sums(self.totals))[:, self.control].sum())

    def of_cells(self, by_phase_and_arm: Floats) -> Floats:
        return by_phase_and_arm.ravel()[self.cells.by_phase.arm]

    @cached_property
    def _of_unit(self) -> sparse.csr_array:
        """A matrix that adds up the cells of each unit."""
        cells = len(self.sizes)
        return sparse.csr_array((np.ones(cells), (self.cells.unit, np.arange(cells))))

    @cached_property
    def _in_group(self) -> sparse.csr_array:
        """By cell, a 1 in the column of its phase and arm."""
        group = self.cells.by_phase.arm
        ones = np.ones(len(group)), (np.arange(len(group)), group)
        return sparse.csr_array(ones, (len(group), self.weights.size))

    @cached_property
    def _common(self) -> sparse.csr_array:
        """By unit: its share of each group's size, and last, its pull on the control's value."""
        sizes = np.maximum(self.sums(self.sizes), 1e-9)
        shares = self._of_unit @ (self._in_group * (self.sizes / self.of_cells(sizes))[:, None])
        surplus = self.totals - self.sizes * self.of_cells(self.sums(self.totals) / sizes)
        pull = self.of_cells(self.weights) * surplus * (self.cells.arm == self.control)
        by_unit = np.bincount(self.cells.unit, pull / self.base)
        return sparse.hstack([shares, sparse.csr_array(by_unit[:, None])], format="csr")

    @cached_property
    def _common_squares(self) -> Floats:
        return (self._common.T @ self._common).toarray()

    def errors(self, pulls: sparse.csr_array, lifts: Floats) -> Floats:
        """By the delta method. `pulls` has, by cell and part, what the cell adds to the lift.

        A unit's error is `own - common @ means`. Most units have no share in most parts, so the
        square is multiplied out, and no matrix of all units and parts is ever made.
        """
        own, common = self._of_unit @ pulls, self._common
        means = np.vstack([(self._in_group.T @ pulls).toarray(), lifts])
        crossed = self._common_squares @ means - 2 * (common.T @ own).toarray()
        squares = np.bincount(own.indices, own.data**2, len(lifts))
        return np.sqrt(np.maximum(squares + (means * crossed).sum(axis=0), 0))

    def shares(self, amounts: sparse.csr_array, ranker: int) -> Shares:
        """`amounts` has, by cell and part, the part's share of the cell's total."""
        sides = np.zeros(self.cells.arms)
        sides[[ranker, self.control]] = 1 / abs(self.base), -1 / abs(self.base)
        weights = self.of_cells(self.weights * sides)
        pulls = sparse.diags_array(weights) @ amounts
        lifts = pulls.sum(axis=0)
        # By chance, a small arm may lack a rare part. So the variance is at least what it would be
        # if both rankers drew from the same users.
        both = self.weights[:, [ranker]] * self.weights[:, [self.control]] * sides**2
        squares = amounts.power(2).T
        pooled = squares @ self.of_cells(both) / np.maximum(squares @ weights**2, 1e-300)
        return Shares(lifts, self.errors(pulls, lifts) * np.sqrt(np.maximum(pooled, 1)))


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
