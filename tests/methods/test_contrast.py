"""What docs/methods.md claims, on fewer repeats and so with room for their sampling error."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import norm

import replay
from benchmarks.equal import false_alarms
from replay.methods.comparison import Impression
from replay.methods.contrast.bias import OWN_AND_OTHERS, Scatter
from replay.methods.contrast.blend import Blend
from tests.support import final


@pytest.mark.parametrize(("look", "onward"), [((1, 1, 1), 0), ((1, 0.7, 0.4), 0.6)])
def test_slopes_are_the_derivatives_of_the_model(look, onward):
    blend, rng = (
        Blend.start(np.array([[2, 0, 1]], np.uint32), np.zeros(3)),
        np.random.default_rng(0),
    )
    parameters = np.array([rng.random(3), 10 * rng.random(3)])

    def value(a, m):
        total = 0.0
        for clicks in product((0, 1), repeat=3):
            hazards = [a[d] * look[k] * onward ** any(clicks[:k]) for k, d in enumerate((2, 0, 1))]
            total += np.where(clicks, hazards, 1 - np.array(hazards)).prod() * (
                m[[2, 0, 1]] @ clicks
            )
        return total

    blend.clicks.parameter[:], blend.values.parameter[:] = parameters
    blend.model.attraction[:], blend.model.look[:], blend.model.onward[0] = (
        parameters[0],
        look,
        onward,
    )
    blend.fit_model(0)
    # The value is linear in each parameter, so a step of 1 gives the derivative exactly.
    steps = [value(*parameters + step) - value(*parameters) for step in np.eye(6).reshape(6, 2, 3)]
    assert blend.value[0] == pytest.approx(value(*parameters))
    assert [*blend.clicks.slope[0], *blend.values.slope[0]] == pytest.approx(steps)


def test_where_values_depend_on_the_ranking_the_estimate_is_still_right():
    inputs, rng = np.array([[0, 1], [1, 0]], np.uint32), np.random.default_rng(0)
    blend, impression = Blend.start(inputs, np.zeros(2)), Impression.empty(2)
    for step in range(4000):
        impression.items[:] = inputs[step % 2]
        impression.clicked[:] = rng.random(2) < 0.5
        impression.values[:] = impression.clicked * rng.exponential([10, 30][step % 2], 2)
        blend.observe(impression)
    blend.refresh()
    assert blend.value == pytest.approx([10, 30], rel=0.05)


def test_the_scatter_of_equal_places_has_the_normal_likelihood():
    seen, scatter = np.array([90.0, 104.0, 125.0]), Scatter(0.0, 0.0, 0.0)
    for clicks in seen:
        scatter = scatter.with_place(clicks, 100.0, 80.0, 1.0)
    with_misfit = norm.logpdf(seen, 100, np.sqrt(80 + OWN_AND_OTHERS * (0.2 * 100) ** 2))
    ratio = (with_misfit - norm.logpdf(seen, 100, np.sqrt(80))).sum()
    assert scatter.likelihood(0.2**2) - scatter.likelihood(0.0) == pytest.approx(ratio)


@pytest.mark.parametrize(("sway", "is_distrusted"), [(0.0, False), (0.3, True)])
def test_a_misfit_that_cancels_in_the_totals_is_seen_by_place(sway, is_distrusted):
    """The last item raises one neighbour's value and lowers the other's. No item ever moves."""
    inputs, rng = np.array([[0, 1, 2], [0, 1, 3]], np.uint32), np.random.default_rng(0)
    blend, impression = Blend.start(inputs, np.zeros(4)), Impression.empty(3)
    for step in range(4000):
        impression.items[:] = inputs[step % 2]
        impression.clicked[:] = rng.random(3) < 0.5
        means = 10 * (1 + np.array([sway, -sway, 0]) * (1 if step % 2 else -1))
        impression.values[:] = impression.clicked * rng.exponential(means)
        blend.observe(impression)
    blend.refresh()
    assert (blend.values.distrust[0] > 0.5) == is_distrusted


def test_it_beats_dirv_where_the_cascade_holds():
    results = replay.simulate("ec", methods="dirv,contrast", impressions=2500, repeats=700)
    (pair,) = results.summary["comparisons"]
    assert (pair["method"], pair["p"] < 0.01) == ("contrast", True)
    assert final(results, "contrast", "coverage")[0] >= 0.9
    assert 0.1 <= results.summary["methods"]["contrast"]["input_share"] < 0.9


@pytest.mark.parametrize("user", ["pbm", "fading", "rival", "redundant", "halo"])
@pytest.mark.slow
def test_it_is_safe_with_other_users(user):
    results = replay.simulate("ec", user=user, methods="ab,dirv,contrast", repeats=200)
    errors = [final(results, method)[0] for method in ("ab", "dirv", "contrast")]
    assert errors[2] <= min(errors[:2]) + 0.01
    assert final(results, "contrast", "coverage")[0] >= 0.9


def test_it_learns_where_position_based_users_look():
    blend = Blend.start(np.array([[0, 1, 2], [2, 1, 0]], np.uint32), np.zeros(3))
    impression, rng = Impression.empty(3), np.random.default_rng(0)
    for _ in range(10_000):
        impression.items[:] = rng.permutation(3) if rng.random() < 0.3 else (0, 1, 2)
        impression.clicked[:] = rng.random(3) < np.array([0.8, 0.5, 0.3])[impression.items] / [
            1,
            2,
            3,
        ]
        impression.values[:] = impression.clicked
        blend.observe(impression)
    blend.refresh()
    assert [*blend.model.look, *blend.model.onward] == pytest.approx([1, 1 / 2, 1 / 3, 1], rel=0.1)


@pytest.mark.parametrize(("world", "user"), [("ec", "cascade"), ("ec", "fading"), ("shop", "pbm")])
def test_equal_rankings_are_seldom_ever_told_apart(world, user):
    found = false_alarms(world, user, ["ab", "contrast"], experiments=200, impressions=5_000)
    assert max(found.values()) <= 0.05
