"""Noise, bias and savings: cases worked on paper, and errors that are drawn with a known truth."""

import numpy as np
import pytest
from scipy import stats

from replay.engine.run_settings import RunSettings
from replay.evaluation.savings import Savings
from replay.evaluation.size import ABBaseline, AnswerSize
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN
from replay.stats.coverage import Coverage
from replay.stats.squared_errors import ErrorSums, QueryErrors, SquaredErrors

#: One impression, so that a squared error times the size is the squared error.
ONE = np.ones(1, int)


def errors_of(gaps, claimed=1.0, ab=1.0, size=1):
    """`gaps` is by run: one method's error in the difference of two rankings."""
    gaps = np.array(gaps, float).reshape(-1, 1, 1)
    errors = np.stack([gaps, 0 * gaps], axis=-1)
    return QueryErrors.of(
        errors, np.full(gaps.shape, claimed), np.full(len(gaps), ab), size * ONE[None]
    )


def savings_of(queries, size=1, weights=None, values=None):
    weights, values = weights or [1.0] * len(queries), values or [1.0] * len(queries)
    first, *rest = map(ErrorSums.of, queries, values, weights, [None] * len(queries))
    errors = SquaredErrors(sum(rest, first), ONE * 1.0, len(queries[0].noise), len(queries))
    first, *rest = (Coverage.of(one, ONE, w) for one, w in zip(queries, weights, strict=True))
    plan = RunSettings((BUILT_IN["dirv"],), 1, 8, 0, Options())
    baseline = ABBaseline(value=1, variance=1, squared=1, of_units=1 / 30)
    return Savings(plan, errors, sum(rest, first), baseline, AnswerSize(size, 0.1))


def exact(noise, bias, splits=4):
    """Runs that have exactly this noise² and bias², and A/B with a noise² of 1,000 / n."""
    return errors_of(np.tile([1, -1], 2 * splits) * (noise / 2) ** 0.5 + bias**0.5, noise, 1_000)


def test_one_split_on_paper():
    """The runs differ by 2 and by 4, and their means are 2 and 3."""
    errors = errors_of([1, 3, 5, 1])
    assert (errors.noise.item(), errors.bias.item()) == pytest.approx([(2**2 + 4**2) / 4, 2 * 3])


def test_a_shift_of_all_rankings_is_no_error():
    shifts = np.random.default_rng(0).normal(size=(8, 1, 1, 1)) + np.zeros(3)
    errors = QueryErrors.of(shifts, np.ones((8, 1, 1)), np.ones(8), ONE[None])
    assert [*errors.noise.ravel(), *errors.bias.ravel()] == pytest.approx([0] * 4)


@pytest.mark.parametrize(
    ("bias", "saving"), [(0, 0.6), (0.5, 0.2), (0.7, -1 / 3), (0.9, -3), (1.1, -np.inf)]
)
def test_the_saving_is_of_traffic_and_not_of_squared_error(bias, saving):
    """A/B reaches 1 with 1,000 impressions. The method needs 400 / (1 − bias²)."""
    found = savings_of([exact(400, bias)], size=1_000)
    assert found.saving("dirv")[0] == pytest.approx(saving, abs=0.002)
    assert found.noise_saving("dirv") == pytest.approx(0.6, abs=0.002)
    assert found.saves("dirv") == (saving > 0)


def test_a_saving_pays_until_the_bias_outweighs_it():
    """400 / n + 0.2 stays below 1,000 / n up to 3,000 impressions."""
    assert 2_870 <= savings_of([exact(400, 0.2)], size=1_000).pays_until("dirv") <= 3_000


def test_queries_weigh_by_traffic_and_are_divided_only_as_a_sum():
    found = savings_of([exact(4, 9), exact(1, 0)], weights=[1, 3], values=[10, 0.001])
    figures = found.figures("dirv")
    assert figures["noise"] == pytest.approx([((4 + 3 * 1) / 100) ** 0.5])
    assert figures["bias"] == pytest.approx((9 / 100) ** 0.5)


def test_coverage_is_the_mean_of_each_querys_own():
    """One query in six is off by two standard errors."""
    figures = savings_of([exact(1, 4), *[exact(1, 0)] * 5]).figures("dirv")
    biased = stats.norm.cdf(1.96 - 2) - stats.norm.cdf(-1.96 - 2)
    assert figures["coverage"] == pytest.approx([(biased + 5 * 0.95) / 6], abs=1e-4)


def drawn(rng, bias, of_log, splits=8, size=1):
    """At that size A/B has a noise² of 1. The method has 1/4, and errs by chance on this log."""
    halves = of_log * (rng.normal() + np.outer(rng.normal(size=splits), [1, 1, -1, -1]).ravel())
    return errors_of(rng.normal(size=4 * splits) / 2 + bias + halves, 0.25, size, size)


@pytest.mark.parametrize("queries", [2, 12])
@pytest.mark.parametrize(("bias", "of_log"), [(0, 0.1), (0, 1), (0.7, 0.3)])
def test_intervals_hold_whatever_the_log_happens_to_have(queries, bias, of_log):
    rng, held, accused = np.random.default_rng(0), [], []
    for _ in range(200):
        found = savings_of([drawn(rng, bias, of_log) for _ in range(queries)])
        ratio = found.errors.over_ab(0, np.ones(1), np.ones(1), 0.05)
        held.append(ratio.low <= 0.25 + bias**2 <= ratio.high)
        accused.append(found.coverage.interval().high < 0.9)
    assert np.mean(held) >= 0.9
    if not bias:
        assert np.mean(accused) <= 0.05
    elif queries > 10:
        assert np.mean(accused) > 0.5  # Its intervals truly hold 71% of the time.


def test_so_much_more_log_does_tell_and_far_less_does_not():
    """The log's chance in a squared error falls as 1 over its size."""
    rng = np.random.default_rng(0)

    def logs(times):
        return [
            savings_of([drawn(rng, 0, 3 / times**0.5, 80, 100) for _ in range(6)], 100)
            for _ in range(50)
        ]

    times = np.median([found.more_log("dirv") for found in logs(1)])
    enough, less = (np.mean([x.saves("dirv") for x in logs(n)]) for n in (times, times / 3))
    assert (0.6 <= enough <= 0.95, less < 0.2) == (True, True)
