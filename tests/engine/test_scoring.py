import numpy as np

from replay.engine.loop import checkpoints_for
from replay.engine.scoring import binary_error, coverage, score_truth


def test_error_is_the_share_of_pairs_with_another_sign():
    truth = np.array([1.0, 2.0, 3.0])
    assert binary_error(np.array([5.0, 6.0, 7.0]), truth) == 0
    assert binary_error(np.array([2.0, 1.0, 3.0]), truth) == 1 / 3
    assert binary_error(np.zeros(3), truth) == 1


def test_a_tie_in_the_truth_is_an_error_unless_the_method_ties_too():
    truth = np.array([0.1 + 0.2, 0.3, 1.0])
    assert score_truth(truth, truth) == (0, 1)
    assert binary_error(np.array([1.0, 2.0, 3.0]), truth) == 1 / 3
    assert binary_error(np.array([2.0, 2.0, 3.0]), truth) == 0


def test_coverage_counts_differences_within_1_96_standard_errors():
    assert coverage(np.array([0.0, 1.9, 3.8]), np.ones((3, 3)), np.zeros(3)) == 2 / 3


def test_the_last_checkpoint_is_the_number_of_impressions():
    assert [checkpoints_for(n)[-1] for n in (1, 7, 5001)] == [1, 7, 5001]
