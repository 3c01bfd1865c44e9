import json
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

from replay import Experiment, ReplayError
from replay.methods.catalogue import BUILT_IN
from tests.support import ROOT

INPUTS = {"old": ["a", "b", "c"], "new": ["d", "a", "b"]}
WORTH = {"a": 10, "b": 10, "c": 10, "d": 40}


def visit(ticket, seed):
    """A cascade user who clicks with chance 0.3, so `new` is worth 0.3 × 30 more than `old`."""
    rng = np.random.default_rng(seed)
    clicked = [item for item in ticket.ranking if rng.random() < 0.3][:1]
    return {item: rng.exponential(WORTH[item]) for item in clicked}


def serve(experiment, impressions):
    tickets = []
    for step in range(impressions):
        tickets.append(experiment.next())
        experiment.report(tickets[-1], visit(tickets[-1], step + 1))
    return [ticket.ranking for ticket in tickets]


@pytest.mark.parametrize("method", ["ab", "contrast"])
def test_the_interval_holds_the_truth_with_late_and_shuffled_feedback(method):
    experiment, rng = Experiment(INPUTS, method), np.random.default_rng(0)
    assert experiment.intervals().row(0)[3:] == (-np.inf, np.inf)
    for batch in range(20):
        tickets = [experiment.next() for _ in range(200)]
        for index in rng.permutation(200):
            experiment.report(tickets[index].id, visit(tickets[index], 200 * batch + index + 1))
    *_, low, high = experiment.intervals().row(0)
    assert -12 < low < -9 < high < -6


@pytest.mark.parametrize("method", [name for name in BUILT_IN if name != "ips"])
def test_the_order_of_feedback_changes_no_estimate(method):
    estimates = []
    for order in (1, -1):
        experiment = Experiment(INPUTS, method)
        for step, ticket in [(step, experiment.next()) for step in range(100)][::order]:
            experiment.report(ticket, visit(ticket, step + 1))
        estimates.append(experiment.estimates())
    assert estimates[0] == pytest.approx(estimates[1])


@pytest.mark.parametrize("method", ["ab", "dirv", "contrast"])
def test_every_input_ranking_is_shown_while_feedback_is_late(method):
    experiment = Experiment(INPUTS, method)
    for batch in range(10):
        for step, ticket in enumerate([experiment.next() for _ in range(50)], 1):
            experiment.report(ticket, visit(ticket, 50 * batch + step))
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

    def click(step):
        experiment.report(ticket := experiment.next(), {ticket.ranking[0]: step + 1})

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
        ({"format": 9}, "format 9"),
        ({"state": {}}, "damaged"),
        ({"pending": [[1, [9] * 3, [0] * 3]]}, "damaged"),
    ],
)
def test_a_damaged_or_newer_file(tmp_path, change, phrase):
    Experiment(INPUTS, "ab").save(path := tmp_path / "live.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ReplayError, match=phrase):
        Experiment.load(path)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("order", [0, 0, 0]),
        ("gain", [None] * 3),
        ("candidates", [[0, 0], [0, 0]]),
        ("chosen", None),
    ],
)
def test_a_damaged_file_of_format_1(tmp_path, name, damage):
    document = json.loads((ROOT / "tests/released/v1/experiments/contrast.json").read_text())
    document["state"][name] = damage
    (path := tmp_path / "live.json").write_text(json.dumps(document))
    with pytest.raises(ReplayError, match="damaged"):
        Experiment.load(path)


def test_no_id_is_issued_twice_after_a_crash(tmp_path):
    experiment = Experiment(INPUTS, "ab")
    before = experiment.next()
    experiment.save(tmp_path / "live.json")
    lost = experiment.next()
    loads = [Experiment.load(tmp_path / "live.json") for _ in range(2)]
    assert len({lost.id, *(loaded.next().id for loaded in loads)}) == 3
    with pytest.raises(ReplayError, match="after the save"):
        loads[0].report(lost.id, {})
    loads[0].report(pickle.loads(pickle.dumps(before)), {})


def test_a_ticket_of_another_experiment_is_refused():
    one, other = Experiment(INPUTS, "ab"), Experiment(INPUTS, "ab")
    ticket = one.next()
    assert ticket.ranking == other.next().ranking
    for given in (ticket, ticket.id, str(ticket.id)):
        with pytest.raises(ReplayError, match=str(ticket.id)):
            other.report(given, {})


def test_numbers_of_any_type_keep_their_value(tmp_path):
    experiment = Experiment(INPUTS, "ab", gamma=np.float32(0.5), seed=np.int64(3))
    experiment.report(str(experiment.next().id), {"a": Decimal("2.5")})
    experiment.save(path := tmp_path / "live.json")
    assert json.loads(path.read_text())["settings"]["gamma"] == 0.5
    assert max(Experiment.load(path).estimates().values()) == 2.5


def test_old_tickets_expire(monkeypatch):
    experiment, tickets = Experiment(INPUTS, "ab", expire_after=60), []
    for second in range(3000):
        monkeypatch.setattr("replay.live.experiment.experiment.time.time", lambda now=second: now)
        tickets.append(experiment.next())
    assert (experiment.pending, experiment.expired) == (tickets[-61:], 2939)
    with pytest.raises(ReplayError, match="expired"):
        experiment.report(tickets[0], {})


def test_traffic_goes_on_while_a_save_is_written(tmp_path, monkeypatch):
    experiment, served = Experiment(INPUTS, "ab"), []

    def write(*_):
        (thread := threading.Thread(target=lambda: served.append(experiment.next()))).start()
        thread.join(10)

    monkeypatch.setattr("replay.live.experiment.saved.write", write)
    experiment.save(tmp_path / "live.json")
    assert len(served) == 1


@pytest.mark.parametrize("method", ["ab", "contrast", "pairs"])
def test_it_decides_once_it_is_sure(method):
    experiment = Experiment(INPUTS, method, planned_impressions=3_000)
    assert experiment.decision() is None
    assert experiment.intervals(anytime=True).row(0)[3:] == (-np.inf, np.inf)
    serve(experiment, 3_000)
    fixed, anytime = (experiment.intervals(anytime=flag).row(0) for flag in (False, True))
    assert (anytime[4] - anytime[3]) / (fixed[4] - fixed[3]) == pytest.approx(
        3.04 / 1.96, abs=0.005
    )
    assert experiment.decision() == "new"


@pytest.mark.parametrize("method", ["ab", "ips", "pairs", "optimized"])
def test_by_ranker_each_request_brings_its_own_rankings(method, tmp_path):
    experiment = Experiment(["old", "new"], method, by="ranker", depth=3)
    for n in range(1_500):
        lists = {"old": [f"a{n}", f"b{n}"], "new": ["good", f"a{n}", f"b{n}", "cut"]}
        ticket = experiment.next(inputs=lists)
        if n == 700:
            experiment.save(tmp_path / "live.json")
            experiment = Experiment.load(tmp_path / "live.json")
        assert set(ticket.ranking) <= {"good", f"a{n}", f"b{n}"}
        experiment.report(ticket, {"good": n % 5} if "good" in ticket.ranking else {})
    assert experiment.decision() == "new"
