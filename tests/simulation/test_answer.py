"""The summary, its answer in words, and its warnings."""

import json
from functools import partial

import numba
import numpy as np
import polars as pl
import pytest

import replay
from replay.results.record import as_result
from replay.simulation.answer import advice
from tests.in_turn import InTurn

LISTS = ("checkpoints", "error", "error_se", "variance")
SHORT = {"impressions": 30, "repeats": 12, "depth": 3}


class Salted(InTurn):
    def __init__(self, salt):
        self.name, self.salt = f"salt {salt}", salt

    def start(self, inputs, candidates, rng):
        super().start(inputs, candidates, rng)
        self.own = np.random.default_rng([self.salt, rng.integers(2**32)])

    def choose(self):
        return self.inputs[self.own.integers(len(self.inputs))]


def test_the_stored_summary_follows_from_the_stored_curves(store, tmp_path):
    replay.run(store, tmp_path, impressions=1000, repeats=12)
    summary = json.loads((tmp_path / "summary.json").read_text())
    curves = pl.read_parquet(tmp_path / "curves.parquet")
    assert (summary["format"], summary["queries"], summary["skipped"]) == (6, 2, {})
    assert summary["settings"]["version"] == replay.__version__
    assert summary["settings"]["numpy_version"] == np.__version__
    assert summary["settings"]["numba_version"] == numba.__version__
    assert curves.select("method", "query", "repeat", "checkpoint").is_unique().all()
    assert len(summary["methods"]) == 8
    for method, found in summary["methods"].items():
        assert {len(found[name]) for name in LISTS} == {len(curves) / 7 / 2 / 12}
        assert (found["coverage"] is None) == (method == "tdm")
        assert found["decided"] is not None
        last = curves.filter(method=found["same_as"] or method, checkpoint=1000)
        assert found["error"][-1] == pytest.approx(last["error"].mean())


@pytest.mark.parametrize(
    ("methods", "repeats", "method", "phrase"),
    [
        ("ab,contrast", 100, "contrast", "use contrast"),
        ("ab,tdm", 30, "ab", "use a plain A/B test"),
        ("tdm,dirv", 30, "dirv", "use dirv"),
        ("ab,contrast", 3, None, "too short"),
        ("ab", 30, None, "nothing to compare"),
    ],
)
def test_the_answer(methods, repeats, method, phrase):
    summary = replay.simulate("ec", methods=methods, repeats=repeats, impressions=2000).summary
    assert summary["answer"]["method"] == method
    assert phrase in summary["answer"]["headline"]
    assert "synthetic" in summary["warnings"][0]


def test_a_saving_that_may_be_chance_is_named_but_not_recommended():
    summary = replay.simulate("ec", methods="ab,contrast", impressions=100).summary
    summary["methods"]["contrast"] |= {"saving": 0.25, "saves": False}
    found = advice(as_result(summary))
    assert found.method is None
    assert "25%" in found.reasons[0]


def test_equal_methods_are_not_told_apart(store):
    """Where every click is worth 1, `decomposed` is A/B itself."""
    run = partial(replay.run, store, methods="ab,decomposed", impressions=300, repeats=64)
    summaries = [run(metric="clicks", seed=seed).summary for seed in range(10)]
    assert sum(one["answer"]["method"] is not None for one in summaries) <= 1
    assert sum(one["comparisons"][0]["p_holm"] < 0.05 for one in summaries) <= 1
    assert run(metric="dwell").summary["comparisons"][0]["p_holm"] < 0.05


def test_paired_comparisons_of_equal_methods_raise_few_false_alarms():
    """Each method is A/B with random numbers of its own."""

    def alarm(seed):
        tests = replay.simulate("ec", methods=[*map(Salted, range(3))], seed=seed, **SHORT).summary
        return any(test["p_holm"] < 0.05 for test in tests["comparisons"])

    assert sum(map(alarm, range(40))) <= 5


def test_a_sound_log_draws_no_warning(store):
    assert replay.run(store, methods="ab", repeats=5).summary["warnings"] == []


def test_yandex_names_where_it_was_not_randomised(yandex):
    summary = replay.run(yandex, methods="ab,dirv", repeats=8).summary
    assert summary["answer"]["method"] is None
    assert "'986_3'" in "".join(summary["warnings"])


def test_deciding_is_reported_in_impressions_and_days(cli):
    flags = ["--methods=ab,tdm,dirv", "--daily-impressions=500", "--details", "--out=out"]
    printed = cli("simulate", "ec", *flags).out
    methods = replay.Results.load("out").summary["methods"]
    ab, needed = methods["ab"], methods["ab"]["impressions_to_decide"]
    assert ab["decided"] == sorted(ab["decided"])
    assert np.interp(needed, ab["checkpoints"], ab["decided"]) == pytest.approx(0.5, abs=0.01)
    assert f"ab {needed:,} {needed / 500:.1f}" in " ".join(printed.split())
    assert ab["decided_wrongly"][-1] < 0.01 < 0.1 < methods["tdm"]["decided_wrongly"][-1]
    assert methods["dirv"]["days_to_decide"] < ab["days_to_decide"]
