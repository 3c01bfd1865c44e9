import numpy as np
import pytest
from scipy import stats

from replay.stats.curves import holm, impressions_needed, paired_differences, traffic
from replay.stats.spread import Spread

CHECKPOINTS = np.arange(1, 21) * 500


def errors(rng, speed, repeats=40):
    """Curves that fall as 1 / √n. A speed of 2 needs half of the traffic."""
    noise = rng.normal(0, 0.004, (repeats, 1)) + rng.normal(0, 0.004, (repeats, len(CHECKPOINTS)))
    return 5 / np.sqrt(speed * CHECKPOINTS) + noise


def spread_of(by_method):
    samples = np.concatenate([*by_method.values()], axis=1)
    return Spread.of(samples), [*by_method]


def test_holm_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_the_paired_test_is_scipy_s():
    one, other = np.random.default_rng(0).random((2, 30))
    errors, methods = spread_of({"high": other[:, None] + 0.2, "low": one[:, None]})
    pairs, found = paired_differences(errors, methods, np.ones(1))
    assert pairs == [("low", "high")]
    assert found.p_values() == pytest.approx([stats.ttest_rel(one, other + 0.2).pvalue])


def test_impressions_needed_lie_between_checkpoints():
    checkpoints, curve = np.array([100, 400, 1600]), np.array([0.3, 0.1, 0.05])
    needed = [impressions_needed(checkpoints, curve, target) for target in (0.5, 0.2, 0.05, 0.01)]
    assert needed == pytest.approx([100, 200, 1600, np.inf])


@pytest.mark.parametrize("target", [None, 0.07])
def test_a_known_saving_is_found_and_none_is_claimed_for_an_equal(target):
    rng, speeds = np.random.default_rng(0), {"ab": 1, "twice": 2, "equal": 1}
    runs = []
    for _ in range(40):
        spread, methods = spread_of({m: errors(rng, speed) for m, speed in speeds.items()})
        runs.append(traffic(CHECKPOINTS, spread, methods, "ab", target)[1])
    assert sum(run["twice"].low < 0.5 < run["twice"].high for run in runs) >= 34
    assert all(run["twice"].saves for run in runs)
    assert sum(run["equal"].saves for run in runs) <= 3


@pytest.mark.parametrize(("of_log", "of_query"), [(0, 0), (1, 0), (0, 3), (1, 3)])
@pytest.mark.parametrize("repeats", [20, 400])
def test_intervals_cover_every_source_of_chance_whatever_the_repeats(of_log, of_query, repeats):
    """Each of 300 figures is an experiment. The real users are one more draw."""
    rng, shape = np.random.default_rng(0), (8, repeats, 300)
    draws = of_log * rng.normal(size=(11, 300))
    samples = draws[np.arange(repeats) % 10] + of_query * rng.normal(size=(8, 1, 300))
    first, *others = (Spread.of(query, 10) for query in samples + 3 * rng.normal(size=shape))
    spread = sum(others, first)
    found = spread.estimate()
    assert np.mean(np.abs(found.mean - draws[10]) <= found.reach(0.05)) >= 0.91
    exact = (1.1 * of_log**2 + of_query**2 / 8 + 9 / 8 / repeats) ** 0.5
    assert np.median(found.error) < 1.5 * exact
