import numpy as np
import pytest
from scipy import stats

from replay.results.statistics import holm, impressions_needed, paired_comparisons, traffic

CHECKPOINTS = np.arange(1, 21) * 500


def errors(rng, speed, repeats=40):
    """Curves that fall as 1 / √n. A speed of 2 needs half of the traffic."""
    noise = rng.normal(0, 0.004, (repeats, 1)) + rng.normal(0, 0.004, (repeats, len(CHECKPOINTS)))
    return 5 / np.sqrt(speed * CHECKPOINTS) + noise


def test_holm_by_hand():
    assert holm(np.array([0.04, 0.01, 0.03, 0.6])) == pytest.approx([0.09, 0.04, 0.09, 0.6])


def test_the_paired_test_is_scipy_s():
    one, other = np.random.default_rng(0).random((2, 30))
    (pair,) = paired_comparisons({"high": other + 0.2, "low": one})
    assert (pair["method"], pair["other"]) == ("low", "high")
    assert pair["p"] == pytest.approx(stats.ttest_rel(one, other + 0.2).pvalue)


def test_impressions_needed_lie_between_checkpoints():
    checkpoints, curve = np.array([100, 400, 1600]), np.array([0.3, 0.1, 0.05])
    needed = [impressions_needed(checkpoints, curve, target) for target in (0.5, 0.2, 0.05, 0.01)]
    assert needed == pytest.approx([100, 200, 1600, np.inf])


@pytest.mark.parametrize("target", [None, 0.07])
def test_a_known_saving_is_found_and_none_is_claimed_for_an_equal(monkeypatch, target):
    monkeypatch.setattr("replay.results.statistics.RESAMPLES", 200)
    rng, speeds = np.random.default_rng(0), {"ab": 1, "twice": 2, "equal": 1}
    runs = [
        traffic(CHECKPOINTS, {m: errors(rng, speed) for m, speed in speeds.items()}, target)[1]
        for _ in range(40)
    ]
    assert sum(run["twice"]["saving_low"] < 0.5 < run["twice"]["saving_high"] for run in runs) >= 34
    assert all(run["twice"]["saves"] for run in runs)
    assert sum(run["equal"]["saves"] for run in runs) <= 3
