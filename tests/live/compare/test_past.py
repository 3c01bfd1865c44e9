"""`compare --past`: how far earlier tests bear `decomposed` out."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import replay
from benchmarks import past as benchmark
from benchmarks.logs import passed
from benchmarks.shop_rankers import ShopTest
from replay.results.base import FORMAT
from replay.stats.pass_through import Lifts, pass_through
from tests.support import ROOT


@pytest.mark.parametrize("truth", [0.0, 0.5, 1.0])
def test_noise_in_the_claims_does_not_shrink_the_pass_through(truth):
    """A third of the claims' variance is noise, so a plain regression would find two thirds."""
    rng, ones, found = np.random.default_rng(0), np.ones(40), []
    for _ in range(400):
        real, noise = rng.normal(0, 2**0.5, 40), rng.normal(size=40)
        borne_out = truth * real + rng.normal(size=40)
        found.append(pass_through(Lifts(real + noise, borne_out, ones, ones, 0 * ones)))
    assert np.median([beta for beta, *_ in found]) == pytest.approx(truth, abs=0.04)
    holds = [low is None or low <= truth <= high for _, low, high in found]
    assert 0.92 < np.mean(holds) < 0.999


def test_the_interval_holds_where_tests_differ_in_their_own_pass_through():
    rng = np.random.default_rng(0)
    for draw in benchmark.SPREADS.values():
        assert np.mean(benchmark.holds_among_unlike_tests(draw, 12, 0.02, 300, rng)) >= 0.9


def saved(folder, summaries, form=FORMAT):
    for number, summary in enumerate(summaries):
        if form == 3:
            later = ("design", "has_users", "paired", "past", "limits", "segments", "phases")
            summary = {key: value for key, value in summary.items() if key not in later}
        (folder / str(number)).mkdir(parents=True)
        (folder / f"{number}/summary.json").write_text(
            json.dumps(summary | {"format": form, "files": {}})
        )
    return sorted(folder.iterdir())


@pytest.fixture(scope="module")
def history():
    return {truth: benchmark.tests_of(truth, 12, "dwell") for truth in (0.0, 1.0)}


@pytest.fixture(scope="module")
def test(tmp_path_factory):
    """Users with fixed budgets, for whom `decomposed` names a winner that is none."""
    log, lists, *_ = ShopTest(4_000, shoppers="budget", appeal_weights=(0.3, 0.6)).generate(1)
    folder = tmp_path_factory.mktemp("test")
    lists.write_parquet(folder / "lists.parquet")
    store = replay.import_log(log, folder / "store").store
    return {
        "store": store,
        "metric": "dwell",
        "inputs": folder / "lists.parquet",
        "anytime": False,
        "per": "impression",
    }


@pytest.mark.parametrize("form", [3, FORMAT])
@pytest.mark.slow
def test_past_tests_of_fixed_budgets_take_the_likely_winner_away(history, test, tmp_path, form):
    assert replay.compare(**test).summary["answer"]["likely_ranker"] is None
    assert replay.compare(**test, trust="decomposed").summary["answer"]["likely_ranker"] == "new"
    past = saved(tmp_path / "past", history[0.0], form)
    summary = replay.compare(out=tmp_path / "out", past=past, trust="decomposed", **test).summary
    assert (summary["answer"]["likely_ranker"], passed(summary, "past_tests")) == (None, False)
    assert summary["past"]["low"] < 0 < summary["past"]["high"] < 1
    assert 'aria-label="lift by plain A/B' in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_the_headline_says_what_past_tests_bear_out(history, test, tmp_path):
    borne_out = copy.deepcopy(history[1.0])
    for summary in borne_out:  # As if each test had been far larger.
        (paired,) = summary["paired"]
        paired |= {name: paired[name] / 25 for name in paired if "variance" in name}
        paired["plain"] = paired["decomposed"]
    past = saved(tmp_path / "past", borne_out)
    answer = replay.compare(past=past, **test).summary["answer"]
    assert " 12 " in answer["headline"]
    assert answer["likely_ranker"] == "new"
    assert replay.compare(past=past[0], **test).summary["answer"]["likely_ranker"] is None


@pytest.mark.slow
def test_what_is_left_out_is_named(history, test, tmp_path):
    (once,) = saved(tmp_path / "past", history[1.0][:1])
    replay.compare(out=tmp_path / "own", **test)
    replay.compare(test["store"], tmp_path / "plain", metric="dwell", until="2024-03-10")
    replay.compare(test["store"], tmp_path / "other", metric="revenue")
    folders = [tmp_path / name for name in ("own", "plain", "other")]
    folders += [shutil.copytree(once, tmp_path / "copy"), ROOT / "tests/released/v1/results"]
    summary = replay.compare(past=[once, *folders], **test).summary
    assert summary["past"]["tests"] == 1
    assert len(summary["warnings"]) == len(folders)
    assert all(
        Path(one).name in said for one, said in zip(folders, summary["warnings"], strict=True)
    )


def test_a_folder_without_results_is_refused(refused, test, tmp_path):
    assert str(tmp_path / "summary.json") in refused("compare", test["store"], "--past", tmp_path)
