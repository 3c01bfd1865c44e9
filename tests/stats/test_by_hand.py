"""Small tables, worked on paper."""

import math

import numpy as np
import pytest

from replay.stats import poisson
from replay.stats.cells import Cells, Measured
from replay.stats.confidence import Confidence, p_of_equal_lifts
from replay.stats.delays import completion
from replay.stats.intervals import anytime_reach
from replay.stats.pass_through import Lifts, pass_through
from replay.stats.runs import in_runs
from replay.stats.spread import Spread
from replay.stats.timeline import Course, Timeline


def cells_of(arm, impressions=None, phase=None):
    size = len(arm)
    shown = np.ones(size) if impressions is None else np.array(impressions, float)
    return Cells(
        max(arm) + 1, np.arange(size), np.array(arm), np.ones(size), shown, {}, phase=phase
    )


def test_the_error_of_a_difference_is_welchs():
    """1, 2, 3 have the variance 1, and 2, 6 have 8."""
    cells = cells_of([0, 0, 0, 1, 1])
    measured = cells.arm_means(np.array([1.0, 2, 3, 2, 6]), cells.users)
    assert measured.values.tolist() == [2, 4]
    assert measured.difference(1, 0) == pytest.approx((2, math.sqrt(1 / 3 + 8 / 2)))


def test_a_mean_per_impression_has_its_error_by_user():
    """The mean is 12 / 4. The users miss it by 2 and -2, with 1/4 and 3/4 of the impressions."""
    cells = cells_of([0, 0], [1, 3])
    measured = cells.arm_means(np.array([5.0, 7]), cells.impressions)
    assert measured.values.tolist() == [3]
    assert measured.covariance.item() == pytest.approx(0.5**2 / (3 / 4) + 0.5**2 / (1 / 4))


def test_a_ramp_compares_within_its_phases():
    """The second phase is worth 10 more, and has more of arm 1. Within each, arm 1 leads by 1."""
    cells = cells_of([0, 0, 0, 1, 0, 1, 1, 1], phase=np.repeat([0, 1], 4))
    measured = cells.arm_means(np.array([0.0, 1, 2, 2, 11, 11, 12, 13]), cells.users)
    assert measured.values.tolist() == pytest.approx([6, 7])


def test_a_lift_over_a_sure_control_is_the_difference_over_it():
    """With 2,000 users, t is 1.961."""
    measured = Measured(np.array([10.0, 12]), np.array([[0, 0.5]]))
    confidence = Confidence(cells_of([0, 1] * 1_000), 2)
    assert confidence.interval(measured, 1, 0) == pytest.approx((2, 1.0194, 2.9806), abs=1e-4)
    assert confidence.relative(measured, 1, 0) == pytest.approx((0.2, 0.102, 0.298), abs=1e-3)
    assert [confidence.side_of(measured, 1, 0, lift) for lift in (0.1, 0.2, 0.3)] == [1, 0, -1]


def test_a_lift_has_no_ends_where_the_control_could_be_0():
    measured = Measured(np.array([1.0, 2]), np.array([[0.6, 0]]))
    assert Confidence(cells_of([0, 1] * 1_000), 2).relative(measured, 1, 0) == (1, None, None)


@pytest.mark.parametrize(
    ("values", "control", "winner"),
    [([0, 5, 5.1], 0, 2), ([0, 5, 5.1], None, None), ([9, 5, 5], 0, 0), ([5, 5.1, 0], 0, None)],
)
def test_the_winner(values, control, winner):
    measured = Measured(np.array(values, float), np.eye(3))
    assert Confidence(cells_of([0, 1, 2] * 500), 3).winner(measured, control) == winner


def test_two_lifts_that_are_two_errors_apart():
    parts = [
        Measured(np.array([1, 1.0]), np.array([[0.3, 0], [0, 0]])),
        Measured(np.array([1, math.e]), np.array([[0, 0], [0.4, 0]])),
    ]
    assert p_of_equal_lifts(parts, 1, 0) == pytest.approx(0.0455, abs=1e-4)


def test_the_any_time_reach_at_the_planned_size():
    """-2 ln 0.05 is 5.991, so u is 7.936, and (1 + 1/u)(ln 8.936 + 5.991) is 9.212."""
    assert anytime_reach(5_000, 5_000, 0.05) == pytest.approx(math.sqrt(9.212), abs=1e-3)
    assert anytime_reach(99, 5_000, 0.05) == math.inf


def test_orders_that_are_still_to_come():
    """Old clicks show that half of the orders take a day. So today's two stand for four."""
    delays, ages, orders = np.array([0, 1, 0]), np.array([1, 1, 0]), np.array([3.0, 3, 2])
    assert completion(delays, ages, orders, orders) == pytest.approx(10 / 8)


def test_the_pass_through_takes_the_noise_out_of_the_claims():
    """Each test has 2 × 1 above the line, and 2² - 1 below it."""
    same = np.ones(5)
    assert pass_through(Lifts(2 * same, same, same, same, 0 * same))[0] == pytest.approx(2 / 3)


@pytest.mark.parametrize(("labels", "found"), [([0, 1] * 50, False), ([0] * 50 + [1] * 50, True)])
def test_runs(labels, found):
    assert in_runs(np.array(labels), np.array([50, 50]), 0.001) == found


def test_a_poisson_fit_finds_a_ratio_of_rates():
    """The rate is 0.1 without the feature, and 0.3 with it."""
    features, zeros = np.array([[0.0], [1.0]]), np.zeros(2, int)
    rows = poisson.PoissonRows(features, zeros, np.array([0.1, 0.3]), np.full(2, 1e6), zeros)
    assert np.exp(poisson.fit(rows, 1).coefficients) == pytest.approx([3, 0.1], rel=1e-3)


def test_a_spread_covers_the_queries():
    """The queries' means are 1, 2 and 6, whose variance is 7."""
    first, *others = (Spread.of(np.array([[mean - 0.5], [mean + 0.5]]), 1) for mean in (1, 2, 6))
    found = sum(others, first).estimate()
    assert (found.mean.item(), found.error.item()) == pytest.approx((3, math.sqrt(7 / 3)))


@pytest.mark.parametrize(("lifts", "sign"), [([4, 3, 2, 1], 1), ([2] * 4, 0), ([1, 2, 3, 4], -1)])
def test_a_lift_that_shrinks(lifts, sign):
    totals = np.array([[[10.0, 10 + lift]] for lift in lifts])
    course = Course(Timeline(np.arange(4), totals, np.ones_like(totals), np.ones(4)), 1, 0)
    control, ranker = course.shrinking().values
    assert np.sign(round(ranker - control, 9)) == sign
    assert course.later.tolist() == [False, False, True, True]
