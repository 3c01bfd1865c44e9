"""How many of a method's 95% confidence intervals would hold live, from its errors in a replay.

A replayed run's own intervals cannot tell, since its pool's means are not the truth. So each pair
of input rankings is given the coverage of a normal error with its noise and its bias. An estimate
of bias² is as often too low as too high, so a negative one raises the coverage by as much as the
positive one would lower it. The pooled figure is then held to that of no bias at all.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy.special import ndtr

from replay.arrays import Counts, Floats
from replay.levels import Z_95
from replay.stats.squared_errors import Interval, QueryErrors


def share_held(claimed: Floats, noise: Floats, squared_bias: Floats) -> Floats:
    """Averaged over the last axis. A method without noise or bias holds whatever it claims."""
    spread, reach = np.sqrt(noise) + 1e-150, Z_95 * np.sqrt(claimed) + 1e-140
    bias = np.sqrt(abs(squared_bias))
    unbiased = 2 * ndtr(reach / spread) - 1
    loss = unbiased - ndtr((reach - bias) / spread) + ndtr((-reach - bias) / spread)
    return (unbiased - np.sign(squared_bias) * loss).mean(axis=-1)


@dataclass(frozen=True)
class Coverage:
    """Weighted sums over queries, by size and method. A method without intervals has NaN."""

    weight: float
    held: Floats
    without_bias: Floats
    #: The squares of how far the interval of `held` reaches down and up, and of `without_bias` up.
    reaches: Floats

    @classmethod
    def of(cls, errors: QueryErrors, sizes: Counts, weight: float) -> Self:
        splits, per_impression = len(errors.noise), 1 / sizes[:, None, None]
        noise = errors.noise[..., None] * per_impression
        claimed, bias = errors.claimed[..., None] * per_impression, errors.pair_bias

        def variance_of_mean(by_split: Floats) -> Floats:
            return by_split.var(axis=0) / max(splits - 1, 1)

        of_log = errors.eigenvalue * (2 * errors.trace + 4 * errors.bias.mean(axis=0).clip(0))
        of_runs = variance_of_mean(noise + errors.bias[..., None])
        shift = Z_95 * np.sqrt(of_runs + of_log[..., None])
        relative = np.sqrt(variance_of_mean(noise)) / (noise.mean(axis=0) + 1e-300)
        noise, least_noise = noise.mean(axis=0), errors.least_noise[..., None] * per_impression
        held, without_bias = (
            share_held(claimed, noise, bias),
            share_held(claimed, noise, np.zeros(1)),
        )
        reaches = [
            held - share_held(claimed, noise, bias + shift),
            share_held(claimed, noise, bias - shift) - held,
            share_held(claimed, least_noise * np.exp(-Z_95 * relative), np.zeros(1)) - without_bias,
        ]
        return cls(weight, weight * held, weight * without_bias, (weight * np.array(reaches)) ** 2)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def interval(self) -> Interval:
        down, up, up_without_bias = np.sqrt(self.reaches)
        estimate = np.minimum(self.held, self.without_bias)
        high = np.minimum(estimate + up, self.without_bias + up_without_bias)
        return Interval(*(np.array([estimate, estimate - down, high]) / self.weight).clip(0, 1))
