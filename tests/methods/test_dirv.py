from itertools import permutations

import numpy as np
import pytest

import replay
from benchmarks.reference import ReferenceDirv
from replay.methods.click_models import PositionBased
from replay.methods.comparison import Impression
from replay.methods.dirv import phi
from tests.support import final

INPUTS = {"r1": ("a", "b", "c"), "r2": ("c", "a", "d"), "r3": ("e", "b", "f")}
PREDICTED = {"a": 900.0, "b": 4.0, "c": 100.0, "e": 2500.0}


def test_phi_by_hand():
    # The rate's variance is 0.25 / 5, and the mean's is 8 / 2.
    assert phi(0.5, 10, 8, 4, 1) == pytest.approx(0.05 * 4 + 0.25 * 4 + 100 * 0.05)


def test_estimate_by_hand():
    experiment = replay.Experiment({"ab": ["a", "b"], "ba": ["b", "a"]}, "dirv")
    ticket = experiment.next()
    assert ticket.ranking == ("a", "b")
    experiment.report(ticket, {"b": 12})
    # Attractions are 1/3 and 2/3, and both means are 12. The cascade gives 1/3 + 4/9 clicks.
    theta = 2**-0.5
    expected = {"ab": 12 * (theta * 7 / 9 + (1 - theta) * 1), "ba": 12 * 7 / 9}
    assert experiment.estimates() == pytest.approx(expected)


@pytest.mark.parametrize("candidates", [None, [*permutations("abcdef", 3)][::5]])
@pytest.mark.parametrize(
    ("method", "gamma"),
    [("dirv", 1.0), ("dirv", 0.05), ("dirv-no-var-pred", 1.0), ("dirv-no-err-corr", 1.0)],
)
def test_the_compiled_method_chooses_and_estimates_as_the_reference(method, gamma, candidates):
    compiled = replay.Experiment(
        INPUTS, method, candidates=candidates, predicted_variance=PREDICTED, gamma=gamma
    )
    predicted = None if method == "dirv-no-var-pred" else PREDICTED
    reference = ReferenceDirv(predicted, method != "dirv-no-err-corr", gamma)
    inputs, rng, shown = [*INPUTS.values()], np.random.default_rng(0), set()
    reference.start(inputs, candidates and [*dict.fromkeys(inputs + candidates)], None)
    for _ in range(400):
        ticket = compiled.next()
        assert ticket.ranking == reference.choose()
        shown.add(ticket.ranking)
        clicked = rng.random(3) < [0.4, 0.3, 0.2]
        values = clicked * rng.exponential([(ord(item) - 96) ** 2 for item in ticket.ranking])
        compiled.report(ticket, {i: v for i, v in zip(ticket.ranking, values, strict=True) if v})
        reference.observe(ticket.ranking, clicked.tolist(), values.tolist())
        assert [*compiled.estimates().values()] == pytest.approx(reference.estimate(), rel=1e-9)
    assert len(shown) > len(inputs)


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_whole_runs_match_the_reference(store, command):
    source = store if command == "run" else "ec"
    methods = ["dirv-no-var-pred", ReferenceDirv()]
    results = getattr(replay, command)(source, methods=methods, impressions=200, repeats=2)
    ours, theirs = results.shown.partition_by("method")
    assert ours["share"].to_list() == theirs["share"].to_list()
    assert ours["estimate"].to_list() == pytest.approx(theirs["estimate"].to_list())


def test_the_position_based_model_recovers_its_parameters():
    attraction, examination = np.array([0.6, 0.4, 0.3, 0.2]), np.array([1, 0.6, 0.3])
    model, impression, rng = (
        PositionBased.start(4, 3),
        Impression.empty(3),
        np.random.default_rng(0),
    )
    for _ in range(10_000):
        impression.items[:] = rng.permutation(4)[:3]
        impression.clicked[:] = rng.random(3) < examination * attraction[impression.items]
        model.observe(impression)
    assert model.attraction == pytest.approx(attraction, abs=0.03)
    assert model.examination[:3] == pytest.approx(examination, abs=0.03)


def test_the_right_click_model_removes_the_bias():
    settings = {"user": "pbm", "methods": "dirv-no-err-corr", "repeats": 60}
    wrong, right = (
        final(replay.simulate("ec", click_model=model, **settings), "dirv-no-err-corr")
        for model in ("cascade", "pbm")
    )
    assert right[0] + 2 * right[1] < wrong[0] - 2 * wrong[1]
