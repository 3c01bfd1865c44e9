import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from replay import Experiment, ReplayError
from replay.methods import BUILT_IN

INPUTS = {"old": ["a", "b", "c"], "new": ["d", "a", "b"]}
WORTH = {"a": 10, "b": 10, "c": 10, "d": 40}


def visit(ticket):
    """A cascade user who clicks with chance 0.3, so `new` is worth 0.3 × 30 more than `old`."""
    rng = np.random.default_rng(ticket.id)
    clicked = [item for item in ticket.ranking if rng.random() < 0.3][:1]
    return {item: rng.exponential(WORTH[item]) for item in clicked}


def serve(experiment, impressions):
    tickets = []
    for _ in range(impressions):
        tickets.append(experiment.next())
        experiment.report(tickets[-1], visit(tickets[-1]))
    return tickets


@pytest.mark.parametrize("method", ["ab", "contrast"])
def test_the_interval_holds_the_truth_with_late_and_shuffled_feedback(method):
    experiment, rng = Experiment(INPUTS, method), np.random.default_rng(0)
    assert experiment.intervals().row(0)[3:] == (-np.inf, np.inf)
    for _ in range(20):
        tickets = [experiment.next() for _ in range(200)]
        for index in rng.permutation(200):
            experiment.report(tickets[index].id, visit(tickets[index]))
    *_, low, high = experiment.intervals().row(0)
    assert -12 < low < -9 < high < -6


@pytest.mark.parametrize("method", BUILT_IN)
def test_the_order_of_feedback_changes_no_estimate(method):
    estimates = []
    for order in (1, -1):
        experiment = Experiment(INPUTS, method)
        for ticket in [experiment.next() for _ in range(100)][::order]:
            experiment.report(ticket, visit(ticket))
        estimates.append(experiment.estimates())
    assert estimates[0] == pytest.approx(estimates[1])


@pytest.mark.parametrize("method", ["ab", "dirv", "contrast"])
def test_every_input_ranking_is_shown_while_feedback_is_late(method):
    experiment = Experiment(INPUTS, method)
    for _ in range(10):
        for ticket in [experiment.next() for _ in range(50)]:
            experiment.report(ticket, visit(ticket))
    estimates = experiment.estimates()
    assert estimates["new"] > estimates["old"]


@pytest.mark.parametrize("method", BUILT_IN)
def test_a_loaded_experiment_goes_on_as_the_saved_one(method, tmp_path):
    saved = Experiment(INPUTS, method, seed=4)
    serve(saved, 101)
    late = saved.next()
    saved.save(tmp_path / "live.json")
    loaded = Experiment.load(tmp_path / "live.json")
    assert loaded.pending == [late]
    for experiment in (saved, loaded):
        experiment.report(late.id, {late.ranking[1]: 5})
    assert serve(saved, 100) == serve(loaded, 100)
    assert saved.intervals().equals(loaded.intervals())


def test_threads_lose_nothing():
    experiment = Experiment(INPUTS, "tdm")

    def click(_):
        experiment.report(ticket := experiment.next(), {ticket.ranking[0]: ticket.id})

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(click, range(2000)))
    assert sum(experiment.estimates().values()) == pytest.approx(2001 / 2)


def test_bad_feedback_is_refused_and_loses_nothing():
    experiment = Experiment(INPUTS, "ab")
    ticket = experiment.next()
    for number, clicks, phrase in [
        (99, {}, "not from this experiment"),
        (ticket, {"z": 1}, "not 'z'"),
        (ticket, {"a": 1, "b": float("nan")}, "no finite number"),
        (ticket, ["a"], "{item: value}"),
    ]:
        with pytest.raises(ReplayError, match=phrase):
            experiment.report(number, clicks)
    experiment.report(ticket, {"b": 2})
    assert max(experiment.estimates().values()) == 2
    with pytest.raises(ReplayError, match="already reported"):
        experiment.cancel(ticket)


@pytest.mark.parametrize(
    "inputs", [{"one": ["a"]}, {"x": ["a", "b"], "y": ["a"]}, {"x": ["a", "a"], "y": ["a", "b"]}]
)
def test_bad_inputs(inputs):
    with pytest.raises(ReplayError, match="ranking"):
        Experiment(inputs)


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"format": 2}, "format 2"),
        ({"state": {}}, "damaged"),
        ({"pending": [[1, [9] * 3, [0] * 3]]}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, change, phrase):
    Experiment(INPUTS, "ab").save(path := tmp_path / "live.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ReplayError, match=phrase):
        Experiment.load(path)
