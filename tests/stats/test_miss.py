"""Noise and bias: a split worked on paper, and errors that are drawn with a known truth."""

import operator
from functools import reduce

import numpy as np
import pytest
from replay.stats.miss import Misses


def misses_of(gaps, claimed=1.0):
    """`gaps` is the error of the difference of two rankings, by run and method."""
    gaps = np.array(gaps, float).reshape(len(gaps), 1, -1)
    return Misses.of(np.stack([gaps, 0 * gaps], axis=-1), np.full(gaps.shape, claimed))


def test_one_split_on_paper():
    """The runs differ by 2 and by 4, and their means are 2 and 3."""
    misses = misses_of([1, 3, 5, 1])
    assert misses.figures[0] == pytest.approx([(2**2 / 2 + 4**2 / 2) / 2, 2 * 3])
    assert misses.ratio(misses.bias[0], None, 0.05) == (pytest.approx(6), -np.inf, np.inf)


def test_a_shift_of_all_rankings_is_no_miss():
    errors = np.random.default_rng(0).normal(size=(8, 1, 1, 1)) + np.zeros(3)
    assert Misses.of(errors, np.ones((8, 1, 1))).figures == pytest.approx(0)


def drawn(rng, bias, of_log, splits=7):
    """A/B has a noise² of 1. The method has 1/4, and errs by chance on this log."""
    halves = of_log * (rng.normal() + np.outer(rng.normal(size=splits), [1, 1, -1, -1]).ravel())
    runs = rng.normal(size=(2, 4 * splits))
    return misses_of(np.column_stack([runs[0], runs[1] / 2 + bias + halves]), claimed=0.25)


@pytest.mark.parametrize("queries", [2, 12])
@pytest.mark.parametrize(("bias", "of_log"), [(0, 0.1), (0, 1), (0.7, 0.3)])
def test_intervals_hold_whatever_the_log_happens_to_have(queries, bias, of_log):
    rng, held, accused = np.random.default_rng(0), [], []
    for _ in range(200):
        misses = reduce(operator.add, (drawn(rng, bias, of_log) for _ in range(queries)))
        plain, own = misses.noise + misses.bias
        ratio = misses.ratio(own, plain, 0.05)
        held.append(ratio.low <= 0.25 + bias**2 <= ratio.high)
        accused.append(misses.coverage(1, 0.05, -1)[0] < 0.9)
    assert np.mean(held) >= 0.9
    if not bias:
        assert np.mean(accused) <= 0.05
    elif queries > 10:
        assert np.mean(accused) > 0.5  # Its intervals truly hold 71% of the time.
