"""`replay compare` on synthetic A/B logs whose right answer is known."""

import json
import re
import shlex
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import tea_tasting as tt

import replay
from benchmarks import compare as benchmark
from benchmarks.logs import SECOND_WEEK, kuairand, lift_row, passed, stored
from data import slantour
from replay.live.compare import totals
from replay.live.compare.checks.heavy_user import HeavyUser
from replay.live.compare.estimators.ab import ABEstimator
from replay.live.compare.estimators.adjusted import Adjusted
from tests.support import START, searches


def as_lists(log):
    return log.with_columns(pl.concat_list(name) for name in ("item", "clicked", "revenue"))


@pytest.fixture
def compare(tmp_path):
    def run(log, **options):
        if log is not None:
            replay.import_log(log, tmp_path / "store")
        return replay.compare(tmp_path / "store", **options).summary

    return run


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return replay.import_log(searches(lift=0.3), tmp_path_factory.mktemp("plain") / "store").store


def message(summary, name):
    return next(check["message"] for check in summary["checks"] if check["name"] == name)


def test_the_answer_comes_first_and_the_results_open_again(plain, cli, tmp_path):
    status, out, _ = cli("compare", plain, "--out", "out")
    assert status == 0
    assert out.startswith(replay.Results.load("out").summary["answer"]["headline"][:40])
    assert len(out.splitlines()) <= 30
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["control"] == "old"
    assert all(check["passed"] for check in summary["checks"])
    assert {(row["metric"], row["per"]) for row in summary["lifts"]} == {
        (metric, per) for metric in ("revenue", "clicks") for per in ("impression", "user")
    }
    assert len(summary["days"]) == 15
    results = replay.write_report(tmp_path / "out")
    assert str(results) + "\n" == out
    assert len(results.to_polars()) == 4
    assert "Day by day" in (tmp_path / "out/report.html").read_text()


def test_it_compiles_nothing(plain):
    code = f"import replay, sys; replay.compare({str(plain)!r}); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_ab_and_adjusted_agree_with_tea_tasting(compare):
    log = searches(each=12, lift=0.1)
    in_test = pl.col("time") >= START + np.timedelta64(5, "D")
    summary = compare(
        log.with_columns(ranker=pl.when(in_test).then("ranker")), since="2024-03-09", anytime=False
    )
    users = log.group_by("user", variant=(pl.col("ranker") == "new").cast(int)).agg(
        n=in_test.sum(),
        y=pl.col("revenue").filter(in_test).sum(),
        n0=(~in_test).sum(),
        y0=pl.col("revenue").filter(~in_test).sum(),
    )
    usual = log.filter(~in_test)["revenue"].mean()
    rate = (pl.col("y0") + 3 * usual) / (pl.col("n0") + 3)
    users = users.with_columns(expected=pl.col("n") * rate, n_again="n")
    metrics = {
        "ab impression": tt.RatioOfMeans("y", "n"),
        "ab user": tt.Mean("y"),
        "adjusted impression": tt.RatioOfMeans("y", "n", "expected", "n_again"),
        "adjusted user": tt.Mean("y", "y0"),
    }
    for name, theirs in tt.Experiment(metrics).analyze(users.filter(pl.col("n") > 0)).items():
        estimator, per = name.split()
        ours = lift_row(summary, estimator, "revenue", per)
        slack = 0.01 * (ours["high"] - ours["low"])
        assert ours["difference"] == pytest.approx(theirs.effect_size, abs=slack)
        assert ours["low"] == pytest.approx(theirs.effect_size_ci_lower, abs=slack)
        assert ours["lift_high"] == pytest.approx(theirs.rel_effect_size_ci_upper, abs=0.005)
    assert summary["answer"]["estimator"] == "adjusted"


def test_the_test_itself_is_never_taken_for_history(plain):
    summary = replay.compare(plain, since="2024-03-09").summary
    assert not passed(summary, "adjusted")
    assert summary["answer"]["estimator"] == "ab"


def test_an_empty_search_is_an_impression_worth_nothing(compare):
    log = as_lists(searches(4_000))
    fails, is_old = pl.col("impression") % 10 < 3, pl.col("ranker") == "old"
    log = log.with_columns(revenue=pl.when(fails).then(pl.col("revenue") / 2).otherwise("revenue"))
    log = log.with_columns(
        pl.when(fails & is_old).then(pl.col(name).list.head(0)).otherwise(name)
        for name in ("item", "clicked", "revenue")
    )
    summary = compare(log)
    assert summary["answer"]["ranker"] == "new"
    assert sum(ranker["impressions"] for ranker in summary["rankers"].values()) == len(log)


def test_a_later_page_adds_value_and_no_impression(compare):
    log = searches().with_columns(position=1)
    second = log.filter(ranker="new").with_columns(pl.col("impression") + len(log), position=11)
    summary = compare(pl.concat([log, second]))
    assert summary["rankers"]["new"]["impressions"] == len(second)
    expected = 2 * second["revenue"].mean() - log.filter(ranker="old")["revenue"].mean()
    assert lift_row(summary, "ab", "revenue")["difference"] == pytest.approx(expected)


def test_a_ranker_whose_users_search_less_is_judged_per_user(compare):
    log = searches(each=16, lift=0.29).filter(
        (pl.col("ranker") == "old") | (pl.col("impression") % 2 == 0)
    )
    summary = compare(log)
    assert (summary["answer"]["ranker"], summary["answer"]["per"]) == ("old", "user")
    assert not passed(summary, "activity")
    assert lift_row(summary, "ab", "revenue", "user")["lift"] == pytest.approx(-0.36, abs=0.06)
    assert compare(None, per="impression")["answer"]["ranker"] == "new"


def test_lost_users_fail_the_split(compare):
    log = searches(6_000)
    idle = pl.col("revenue").sum().over("user") == 0
    summary = compare(log.filter(~(idle & (pl.col("ranker") == "new"))))
    assert not passed(summary, "split")
    assert summary["answer"]["ranker"] is None
    assert summary["answer"]["ranker"] is None


@pytest.mark.parametrize(("share", "usual"), [(0.5, True), (0.2, False), (1 / 3, False)])
def test_an_uneven_split_must_be_stated(compare, share, usual):
    summary = compare(searches(lift=0.5, share=[1 - share, share]))
    assert passed(summary, "split") == usual
    if not usual:
        stated = message(summary, "split").rpartition("--split ")[2]
        assert compare(None, split=stated)["answer"]["ranker"] == "new"
    assert not passed(compare(None, split={"old": 1, "new": 3}), "split")


def test_a_guest_is_known_by_the_other_id(compare):
    log = searches().rename({"user": "client_id"})
    signed_in = pl.when(pl.col("client_id").str.ends_with("0")).then("s" + pl.col("client_id"))
    summary = compare(log.with_columns(user_id=signed_in))
    units = sum(ranker["units"] for ranker in summary["rankers"].values())
    assert units == log["client_id"].n_unique()


def test_a_crawler_is_listed_by_a_command_and_the_cap_tames_it(compare, cli):
    log = searches(lift=0.3)
    crawls = log.head(3_400).with_columns(
        pl.col("impression") + len(log),
        user=pl.lit("bot"),
        ranker=pl.lit("new"),
        clicked=False,
        revenue=0.0,
    )
    summary = compare(pl.concat([log, crawls]))
    command = shlex.split(message(summary, "heavy_user").rpartition("replay ")[2])
    assert cli(*command, "--format=csv").out.splitlines()[1].startswith("bot,")
    assert HeavyUser.doubt in summary["answer"]["headline"]
    capped = compare(None, cap=0.99)
    assert capped["answer"]["ranker"] == "new"
    assert f"{lift_row(capped, 'ab', 'revenue')['lift']:+.1%}" in message(summary, "heavy_user")


def test_a_winner_that_only_heavy_users_make_is_not_named(compare):
    log = searches(users=4_000)
    whales = log.filter(ranker="new", clicked=True)["user"].unique().sort().head(12).implode()
    factor = pl.when(pl.col("user").is_in(whales)).then(50).otherwise(1)
    summary = compare(log.with_columns(pl.col("revenue") * factor), anytime=False)
    assert lift_row(summary, "ab", "revenue")["low"] > 0
    assert summary["answer"]["ranker"] is None
    assert "--cap 0.99" in message(summary, "heavy_user")


def test_the_cap_is_a_quantile_of_the_users_totals(plain):
    users = searches(lift=0.3).group_by("user", "ranker").agg(pl.sum("revenue"))
    capped = users.with_columns(pl.col("revenue").clip(None, np.quantile(users["revenue"], 0.9)))
    new, old = capped.group_by("ranker").agg(pl.mean("revenue")).sort("ranker")["revenue"]
    summary = replay.compare(plain, cap=0.9).summary
    assert lift_row(summary, "ab", "revenue", "user")["difference"] == pytest.approx(new - old)


def test_stray_arms_are_left_out_and_named(compare):
    row = pl.col("impression")
    stray = pl.when(row < 3).then(pl.lit("false")).when(row < 7).then(pl.lit("holdout-41"))
    answer = compare(searches(lift=0.3).with_columns(ranker=stray.otherwise("ranker")))["answer"]
    assert answer["ranker"] == "new"
    assert "'false', 'holdout-41'" in " ".join(answer["reasons"])


def test_rankers_that_differ_in_case_are_refused_with_a_remedy(cli, refused, tmp_path):
    searches(arms=("Old", "old", "New", "new")).rename({"ranker": "variant"}).write_csv(
        tmp_path / "log.csv"
    )
    cli("import", "log.csv", "--store", "mixed")
    remedy = shlex.split(re.search(r'--sql ".*"', refused("compare", "mixed"))[0])
    cli("import", "log.csv", "--store", "mended", *remedy)
    assert [*replay.compare(tmp_path / "mended").summary["rankers"]] == ["new", "old"]


def test_slots_without_an_impression_id_all_count(compare):
    log = searches().with_columns(position=pl.col("impression") % 3 + 1).drop("impression")
    assert sum(ranker["impressions"] for ranker in compare(log)["rankers"].values()) == len(log)


def test_a_drift_withholds_the_winner_and_gives_a_start_that_works(compare):
    log = searches(8_000, each=2, lift=0.3, days=18)
    ramping = (pl.col("time") < START + np.timedelta64(3, "D")) & (pl.col("ranker") == "new")
    summary = compare(log.filter(~ramping | (pl.col("impression") % 8 == 0)))
    assert summary["answer"]["ranker"] is None
    since = message(summary, "drift").rpartition("--since ")[2]
    assert since == "2024-03-07"
    assert compare(None, since=since)["answer"]["ranker"] == "new"


def test_several_rankers_widen_the_intervals(compare):
    summary = compare(searches(3_000, lift=0.4, arms=("control", "x", "y")), anytime=False)
    assert summary["answer"]["ranker"] == "x"
    wide, narrow = (
        lift_row(s, "ab", "revenue")
        for s in (summary, compare(None, rankers="control,x", anytime=False))
    )
    assert (wide["high"] - wide["low"]) / (narrow["high"] - narrow["low"]) == pytest.approx(
        2.241 / 1.96, rel=0.01
    )


def test_a_segment_and_any_time_intervals(plain):
    fixed, anytime = (
        replay.compare(plain, where="query LIKE '%1'", anytime=flag).summary
        for flag in (False, True)
    )
    assert sum(ranker["impressions"] for ranker in fixed["rankers"].values()) == 1_000
    assert lift_row(anytime, "ab", "revenue")["low"] < lift_row(fixed, "ab", "revenue")["low"]


def test_pooling_users_keeps_the_estimate_and_its_error(plain, monkeypatch):
    whole = lift_row(replay.compare(plain).summary, "ab", "revenue", "user")
    monkeypatch.setattr(totals, "MOST_CELLS", 1_000)
    pooled = lift_row(replay.compare(plain).summary, "ab", "revenue", "user")
    assert pooled["difference"] == pytest.approx(whole["difference"])
    assert pooled["high"] - pooled["low"] == pytest.approx(whole["high"] - whole["low"], rel=0.1)


def test_a_log_without_rankers_gives_a_plan(compare, plain):
    summary = compare(searches().drop("ranker"), lift=0.02)
    assert (summary["lifts"], summary["answer"]["ranker"]) == ([], None)
    plan, from_test = summary["needed"]["ab"], replay.compare(plain, lift=0.02).summary["needed"]
    assert plan["days"] == pytest.approx(plan["impressions"] * 15 / 10_000, rel=0.01)
    assert plan["impressions"] == pytest.approx(from_test["ab"]["impressions"], rel=0.4)


@pytest.mark.parametrize("anytime", [False, True])
def test_a_planned_test_finds_its_lift_four_times_in_five(anytime):
    assert 0.68 < np.mean(benchmark.planned_tests(150, anytime)) < 0.88


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (["--control", "odl"], "Did you mean 'old'"),
        (["--split", "a=50,b=50"], "--split new=50,old=50"),
        (["--split", "half"], "old=80,new=20"),
        (["--where", "len(items)"], "not true or false"),
        (["--where", "colour = 'red'"], "The columns are impression, query"),
        (["--where", "query::INT > 0"], "--where is no condition"),
        (
            ["--where", "true) FROM pages; COPY pages TO 'x.csv'; SELECT (true"],
            "can change nothing",
        ),
        (["--where", "EXISTS (WITH c AS (COPY pages TO 'x.csv') FROM c)"], "--where"),
        (["--where", "false"], "No impression"),
        (["--since", "March"], "such as 2024-03-04"),
        (["--rankers", "old"], "two or more"),
        (["--cap", "99"], "such as 0.99"),
    ],
)
def test_bad_flags(plain, refused, tmp_path, flags, phrase):
    assert phrase in refused("compare", plain, *flags)
    assert not list(tmp_path.iterdir())


def test_since_needs_times(imported, refused):
    imported(searches(100).drop("time"))
    assert "--map time=COLUMN" in refused("compare", "store", "--since", "2024-03-05")


def test_inspect_begins_with_the_rankers(plain, cli):
    out = cli("inspect", plain).out
    assert out.split()[:3] == ["ranker", "users", "impressions"]
    assert "replay compare" in out


def test_a_a_splits_of_slan_tour(public):
    log = slantour.convert(public("slantour/2018.parquet"))
    assert (len(log), log["clicked"].list.sum().sum()) == (20_692, 774)
    with stored(log.drop("ranker")) as store:
        named, _ = benchmark.a_a_tests(
            benchmark.users_of(store, "clicks"), ABEstimator(), "clicks", 200
        )
    assert np.mean(named) <= 0.07


@pytest.mark.slow
def test_history_saves_a_quarter_on_kuairand(public):
    with stored(kuairand(public("kuairand"))) as store:
        log = benchmark.users_of(store, "clicks", SECOND_WEEK)
    (_, plain), (named, adjusted) = (
        benchmark.a_a_tests(log, e, "clicks", 200) for e in (ABEstimator(), Adjusted())
    )
    assert np.mean(adjusted) <= 0.75 * np.mean(plain)
    assert np.mean(named) <= 0.08
