"""Regret, the bandit, settings, and a researcher's own parts."""

import json

import numpy as np
import polars as pl
import pytest

import replay
from tests.in_turn import InTurn

SHORT = {"impressions": 200, "repeats": 3}
EXACT = {"depth": 1, "rankings": 2, "forecast_repeats": 0, **SHORT}


@pytest.fixture(scope="module")
def two_items(tmp_path_factory):
    """Item a always brings 10, and item b always 4."""
    log = pl.DataFrame({"items": [["a"], ["b"]] * 200, "dwell": [[10.0], [4.0]] * 200})
    log = log.with_columns(clicked=[True])
    return replay.import_log(log, tmp_path_factory.mktemp("two") / "store").store


def final(results, method, score):
    return results.summary["methods"][method][score][-1]


def test_regret_on_a_case_worked_on_paper(two_items):
    results = replay.run(two_items, methods=[InTurn(), "thompson"], **EXACT | {"impressions": 2000})
    in_turn, bandit = results.to_polars().iter_rows(named=True)
    assert (in_turn["served"], in_turn["regret"]) == pytest.approx((7, 0.3))
    # It shows b about 100 times in its warm-up, and then no more: 100 × 6 / 20,000.
    assert bandit["regret"] == pytest.approx(0.03, abs=0.005)
    assert "Regret" in results.details()


def test_thompson_costs_a_fraction_of_what_ab_does():
    results = replay.simulate("ec", methods="ab,thompson", repeats=60)
    assert final(results, "thompson", "regret") < final(results, "ab", "regret") / 4


def test_a_schedule_of_thompson_favours_the_better_ranking(tmp_path):
    items = [["a", "b"], ["b", "a"], ["c", "a"]] * 200
    dwell = [[{"a": 10.0, "b": 4.0, "c": 1.0}[top], 0.0] for top, _ in items]
    log = pl.DataFrame({"items": items, "dwell": dwell}).with_columns(clicked=[True, False])
    store, lists = replay.import_log(log, tmp_path / "store").store, tmp_path / "lists.json"
    named = {"old": ["c", "a"], "new": ["a", "b"]}
    lists.write_text(json.dumps({"all": named}))
    replay.compare(store, tmp_path / "night", by="query", methods="thompson", inputs=lists)
    schedule = tmp_path / "night/schedule.json"
    trial = replay.Trial("t", [*named], method="thompson", depth=2, schedule=schedule)
    shown = [trial.show(named, impression=str(n), query="all").ranking[0] for n in range(500)]
    # The worse ranking keeps 0.1 for every 1 of the better one.
    assert shown.count("a") / 500 == pytest.approx(1 / 1.1, abs=0.04)


def test_a_setting_of_one_method_equals_the_flag():
    sweep = replay.simulate("ec", methods="dirv,dirv:gamma=0:click-model=pbm", **SHORT)
    flagged = replay.simulate("ec", methods="dirv", gamma=0, click_model="pbm", **SHORT)
    methods = sweep.summary["methods"]
    own = methods["dirv:gamma=0:click-model=pbm"]["served"]
    assert own == flagged.summary["methods"]["dirv"]["served"] != methods["dirv"]["served"]


@pytest.mark.parametrize(
    ("method", "said"),
    [
        ("dirv:gama=1", "gamma"),
        ("dirv:gamma=x", "at least 0"),
        ("dirv:gamma", "dirv:gamma=0.1"),
        ("dirv:gamma=1:gamma=2", "twice"),
        ("ab:gamma=1", "has no settings"),
        ("dirv:gamma=1,click_model=pbm", "colons"),
    ],
)
def test_a_wrong_setting_is_refused(refused, method, said):
    assert said in refused("simulate", "ec", "--out", "out", "--methods", method)


class Told(InTurn):
    """Its estimates are the predicted variances, of which it is certain."""

    def __init__(self, scale=1):
        self.scale = scale

    def start(self, inputs, candidates, rng, predicted_variance):
        super().start(inputs, candidates, rng)
        self.told = [self.scale * predicted_variance[top] for top, *_ in inputs]

    def estimate(self):
        return self.told

    def estimate_variances(self):
        return np.zeros((2, 2))


@pytest.mark.parametrize("form", ["mapping", "frame", "file"])
def test_own_variances_reach_an_own_method_which_gives_intervals(two_items, save, form):
    given = {
        "mapping": {"a": 10, "b": 4.0},
        "frame": pl.DataFrame({"item": ["b", "a"], "variance": [4, 10]}),
        "file": save("Item;Variance\na;10,0\nb;4,0\n"),
    }[form]
    methods = [Told(), f"{__name__}:Told:scale=2"]
    results = replay.run(two_items, methods=methods, variance_model=given, **EXACT | {"repeats": 8})
    assert results.to_polars()["coverage"].to_list() == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"a": -1}, "0 or more"),
        ({"x": 1}, "none of the items"),
        (pl.DataFrame({"item": ["a", "a"], "variance": [1, 2]}), "row 2"),
        (pl.DataFrame({"item": ["a"], "spread": [1]}), "item and variance"),
    ],
)
def test_wrong_variances_are_refused(two_items, given, said):
    with pytest.raises(replay.ReplayError, match=said):
        replay.run(two_items, variance_model=given, **EXACT)


class TopOnly:
    def start(self, items, rng):
        self.items = items

    def answer(self, ranking, rng):
        return [True, False], [self.items[ranking[0]].mean, 99.0]


class Known(TopOnly):
    def value(self, ranking):
        return self.items[ranking[0]].mean


def test_own_users_have_the_same_truth_whether_given_or_sampled(monkeypatch):
    monkeypatch.setattr("replay.simulation.worlds.own_users.FOR_THE_TRUTH", 10)
    given, sampled = (
        replay.simulate("ec", user=user, depth=2, rankings=2, overlap=0, methods="ab", **SHORT)
        for user in (f"{__name__}:Known", TopOnly)
    )
    inputs = given.shown.drop_nulls("truth")
    assert inputs["estimate"].to_list() == pytest.approx(inputs["truth"].to_list())
    assert sampled.shown["truth"].drop_nulls().to_list() == pytest.approx(inputs["truth"].to_list())
    assert len(sampled.summary["warnings"]) == len(given.summary["warnings"]) + 1
    with pytest.raises(replay.ReplayError, match=r"TopOnly.*answer\(\).* 10 "):
        replay.simulate("ec", user=TopOnly(), methods="ab", **SHORT)


def test_a_table_a_figure_and_sql_for_a_paper(two_items, tmp_path):
    results = replay.run(two_items, tmp_path / "out", methods=[InTurn(), "ab"], **EXACT)
    table = results.to_latex(columns=["regret"], bold_best=True)
    best = results.to_polars().sort("regret")["method"][0]
    assert [line.split()[0] for line in table.splitlines() if "textbf" in line] == [best]
    results.save_figure(tmp_path / "regret.pdf", "regret", size=(4, 3), title="Mine")
    assert b"/MediaBox [ 0 0 288 216 ]" in (tmp_path / "regret.pdf").read_bytes()
    sql = "SELECT avg(regret) FROM curves WHERE method = 'ab' AND checkpoint = 200"
    assert replay.sql(tmp_path / "out", sql).item() == pytest.approx(final(results, "ab", "regret"))
    with pytest.raises(replay.ReplayError, match="curves.*shown.*summary"):
        replay.sql(tmp_path / "out", "FROM log")


def test_predicted_variances_matter_where_gamma_is_0():
    methods = "dirv-no-var-pred:gamma=0,dirv:gamma=0,dirv-no-var-pred"
    results = replay.simulate("ec", methods=methods, overlap=0, repeats=40)
    starved, predicted, usual = results.to_polars()["error"]
    assert starved > 2 * max(predicted, usual)
