"""What `run` says of the replay itself, and how it names its two errors."""

import polars as pl
import pytest
from scipy import stats

import replay
from benchmarks import savings_real
from data import seme
from tests.in_turn import InTurn
from tests.support import START, small_log

ALONE = {"impressions": 1_000}


@pytest.fixture(scope="module")
def paper(news, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return replay.run(news, folder, methods="paper", **ALONE), folder


def test_the_papers_experiment_has_no_forecast(paper):
    results, folder = paper
    summary = results.summary
    assert [*summary["methods"]] == ["ab", "tdm", "dirv-no-var-pred", "dirv-no-err-corr", "dirv"]
    assert (summary["basis"], summary["fit"]) == ("miss", None)
    for found in summary["methods"].values():
        assert found["forecast_error"] is found["expected_error"] is None
        assert (found["miss"] is None) == (found is summary["methods"]["tdm"])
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


def test_an_exported_error_has_the_standard_error_of_its_test(paper):
    results, _ = paper
    by_query = results.curves.filter(method="tdm", checkpoint=1_000)
    by_query = by_query.group_by("query").agg(pl.col("error").mean())
    row = results.to_polars().row(by_predicate=pl.col("method") == "tdm", named=True)
    assert row["error_se"] == pytest.approx(stats.sem(by_query["error"]))
    assert f"{row['error']:.3f} ± {row['error_se']:.3f}" in results.to_markdown()


def test_the_forecast_adds_figures_and_changes_none(store, tmp_path):
    short = {"methods": "ab,dirv", "impressions": 300, "repeats": 12}
    alone = replay.run(store, **short).summary
    both = replay.run(store, tmp_path, forecast_repeats=10, **short).summary
    assert (both["answer"], both["comparisons"]) == (alone["answer"], alone["comparisons"])
    for method, found in both["methods"].items():
        added = {name for name in found if found[name] != alone["methods"][method][name]}
        assert added == {f"{x}_error{end}" for x in ("forecast", "expected") for end in ("", "_se")}
    page = (tmp_path / "report.html").read_text()
    assert 0 < page.index('aria-label="RMSE') < page.index('aria-label="forecast error')


def test_a_part_of_the_log_gives_what_that_part_alone_gives(tmp_path, refused):
    log = small_log(("q1", "q2", "q3"), 3_000)
    log = log.with_columns(time=pl.lit(START) + pl.duration(days=pl.col("impression") % 4))
    part = log.filter(pl.col("impression") % 4 > 0, pl.col("query") != "q2")
    whole, alone = (replay.import_log(x, tmp_path / str(len(x))).store for x in (log, part))
    short = {"methods": "ab,dirv", "impressions": 200, "repeats": 8}
    chosen = replay.run(whole, since="2024-03-05", where="query <> 'q2'", **short).summary
    assert chosen["methods"] == replay.run(alone, **short).summary["methods"]
    assert "--until" in refused("run", whole, "--out=out", "--until=2020-01-01")


def test_shuffled_values_of_real_users_accuse_no_method(public):
    log = savings_real.shuffled(seme.convert(public("seme")), "dwell", 0)
    summary = savings_real.replayed(log, "dwell", **savings_real.SHORT).summary
    assert [m for m in savings_real.METHODS if savings_real.is_accused(summary, m)] == []
