import numpy as np

from replay.engine.environment import Environment
from replay.engine.loop import Trace, checkpoints_for
from replay.engine.scoring import SCORES, binary_error, coverage, score_runs, score_truth
from replay.methods.comparison import Comparison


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


def test_a_pair_keeps_the_verdict_of_the_first_checkpoint_that_decides_it():
    """Ranking b is truly better. A difference of 50 standard errors decides, and one of 1 not."""
    comparison, truth = Comparison.of([("a",), ("b",)]), np.array([1.0, 2.0])
    moments = np.full((2, 1), 0.5), np.ones(2), np.ones(2)
    environment = Environment("q", ("a", "b"), comparison, None, truth, truth, *moments)
    checkpoints, traces = np.array([1_000, 2_000, 3_000]), []
    for leads_of_b, variance in (([1, 50, 1], 1), ([-50, 50, 50], 1), ([50, 50, 50], np.nan)):
        traces.append(trace := Trace.empty(comparison, 3))
        trace.estimates[:, 1], trace.variances[:] = leads_of_b, variance
    stacked = Trace(*(np.array([field]) for field in zip(*traces, strict=True)))
    scores = score_runs(stacked, checkpoints, [environment])[0]
    no_intervals = [np.nan] * 3
    decided, wrongly = (scores[..., SCORES.index(name)] for name in ("decided", "decided_wrongly"))
    np.testing.assert_array_equal(decided, [[0, 1, 1], [1, 1, 1], no_intervals])
    np.testing.assert_array_equal(wrongly, [[0, 0, 0], [1, 1, 1], no_intervals])


def test_the_last_checkpoint_is_the_number_of_impressions():
    assert [checkpoints_for(n)[-1] for n in (1, 7, 5001)] == [1, 7, 5001]
