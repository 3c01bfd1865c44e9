"""What `run` says of the replay itself, and how it names its two errors."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import replay
from benchmarks import replay_tests
from replay.results.record import as_result
from replay.study.advice.replayed import replay_answer
from tests.in_turn import InTurn

ALONE = {"forecast_repeats": 0, "impressions": 1_000}


@pytest.fixture(scope="module")
def paper(news, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return replay.run(news, folder, methods="paper", **ALONE), folder


def test_the_papers_experiment_has_no_forecast(paper):
    results, folder = paper
    summary = results.summary
    assert [*summary["methods"]] == ["ab", "tdm", "dirv-no-var-pred", "dirv-no-err-corr", "dirv"]
    assert (summary["basis"], summary["fit"]) == ("error", None)
    for found in summary["methods"].values():
        assert found["forecast_error"] is found["bias"] is found["expected_error"] is None
    assert not (folder / "forecast.parquet").exists()
    assert "forecast error" not in (folder / "report.html").read_text() + results.details()


def test_without_a_forecast_a_method_is_called_once_for_each_impression(store):
    calls = []

    class Counted(InTurn):
        def choose(self):
            calls.append(1)
            return super().choose()

    replay.run(store, methods=[Counted()], impressions=50, repeats=10, forecast_repeats=0, jobs=1)
    assert len(calls) == 2 * 10 * 50


@pytest.mark.parametrize("field", ["replay_comparisons", "replay_mean_comparisons"])
def test_the_tests_are_paired_over_the_queries(paper, field):
    results, _ = paper
    spans = pl.col("checkpoint").diff().fill_null(pl.col("checkpoint").first())
    error = pl.col("error")
    of_run = error.last() if field == "replay_comparisons" else (error * spans).sum() / 1_000
    runs = results.curves.sort("checkpoint").group_by("method", "query", "repeat").agg(of_run)
    by_query = runs.pivot("method", index="query", values="error", aggregate_function="mean")
    (row,) = [r for r in results.summary[field] if {r["method"], r["other"]} == {"ab", "tdm"}]
    gaps = (by_query[row["method"]] - by_query[row["other"]]).to_numpy()
    assert row["difference"] == pytest.approx(gaps.mean())
    assert row["difference_se"] == pytest.approx(stats.sem(gaps))


def test_each_error_has_its_own_name_everywhere(store, tmp_path):
    results = replay.run(store, tmp_path, methods="ab,dirv", impressions=300, repeats=10)
    row = results.to_polars().row(0, named=True)
    header, _, of_ab, *_, floor = repr(results).split("\n\n")[1].splitlines()
    assert header.split()[:5] == ["method", "held-out", "error", "forecast", "error"]
    assert of_ab.split()[1:5:3] == [f"{row['error']:.3f}", f"{row['forecast_error']:.3f}"]
    assert floor.split()[:3] == ["noise", "floor", f"{results.summary['noise_floor']:.3f}"]
    assert "| method | held-out error | forecast error |" in results.to_markdown()
    page = (tmp_path / "report.html").read_text()
    assert 0 < page.index('aria-label="held-out error') < page.index('aria-label="forecast error')
    results.save_figure(tmp_path / "figure.svg")
    assert "held-out error" in (tmp_path / "figure.svg").read_text()


def test_a_short_forecast_leaves_the_replay_its_answer(store):
    answer = replay.run(store, methods="ab,tdm", impressions=300, forecast_repeats=2).summary[
        "answer"
    ]
    assert "too short" not in answer["headline"]
    assert answer["reasons"][-1] == "Raise --forecast-repeats to 10 or more."


def test_a_noise_floor_near_guessing_names_no_method(paper):
    study = as_result(paper[0].summary | {"noise_floor": 0.45})
    answer = replay_answer(study, None)
    assert (answer.method, answer.headline) == (
        None,
        "The replay of dwell cannot tell the methods apart.",
    )


def test_yandex_gets_no_comfort_that_its_figures_contradict(yandex):
    summary = replay.run(yandex, metric="last_click", methods="ab,dirv").summary
    said, dirv = " ".join(summary["answer"]["reasons"]), summary["methods"]["dirv"]
    assert f"{dirv['bias_high']:.1%}" in said
    assert f"{dirv['coverage'][-1]:.0%} for dirv" in said


@pytest.mark.slow
def test_two_copies_of_a_method_are_seldom_told_apart():
    studies = replay_tests.two_copies(queries=6, logs=100)
    for tests in ("replay_comparisons", "replay_mean_comparisons"):
        p = np.array([getattr(study, tests)[0].p for study in studies])
        assert (p < 0.05).sum() <= 10
        assert 0.3 < (p < 0.5).mean() < 0.65
