"""`compare` for a launch: metrics of users, ratios, limits, segments, ramps and late orders."""

import json
import re
import shlex

import numpy as np
import polars as pl
import pytest
import tea_tasting as tt

import replay
from benchmarks import launch
from benchmarks.logs import lift_row, passed
from benchmarks.shop_orders import START, Shop
from replay.stats.delays import completion

BETTER = Shop(conversion=(0.15, 0.2), latency_ms=(80, 115), no_results=(0.03, 0.06), on_phones=1.5)
MIDDLE = "2026-11-08"


def read_out(shop, seed=0, **options):
    with shop.stored(seed) as store:
        return replay.compare(store, **options).summary


def message(summary, name):
    return next(check["message"] for check in summary["checks"] if check["name"] == name)


@pytest.fixture(scope="module")
def better(tmp_path_factory):
    return BETTER.imported(0, tmp_path_factory.mktemp("better") / "store")


def test_the_benchmarks_store_is_the_imported_one(better):
    assert read_out(BETTER)["lifts"] == replay.compare(better).summary["lifts"]


def test_every_kind_of_metric_agrees_with_tea_tasting(tmp_path):
    searches, orders = Shop(conversion=(0.15, 0.2), searches_per_user=12).tables(0)
    in_test = pl.col("time") >= START + np.timedelta64(7, "D")
    orders = pl.concat([orders, orders[::7].with_columns(-pl.col("revenue"))])
    log = searches.with_columns(ranker=pl.when(in_test).then("ranker")).drop("split")
    replay.import_log(log, tmp_path / "store", orders=orders, keep="latency_ms")

    users = searches.group_by("user", variant=(pl.col("ranker") == "new").cast(int)).agg(
        first=pl.col("time").filter(in_test).min(),
        n=in_test.sum(),
        n0=(~in_test).sum(),
        latency=pl.col("latency_ms").filter(in_test).sum(),
        latency0=pl.col("latency_ms").filter(~in_test).sum(),
        no_clicks=(~pl.col("clicked").list.any() & in_test).sum(),
    )
    amount, counts = pl.col("revenue"), pl.col("time") >= pl.col("first")
    bought = (
        orders.join(users, "user")
        .group_by("user")
        .agg(
            total=amount.filter(counts & (amount > 0)).sum(),
            total0=amount.filter(~in_test & (amount > 0)).sum(),
            net=amount.filter(counts).sum(),
            orders=(counts & (amount > 0)).sum(),
            orders0=(~in_test & (amount > 0)).sum(),
        )
    )
    users = users.join(bought, "user", "left").drop("first").fill_null(0).filter(pl.col("n") > 0)
    metrics = {
        "ab total_revenue user": tt.Mean("total"),
        "ab net_revenue user": tt.Mean("net"),
        "ab orders user": tt.Mean("orders"),
        "ab buyers user": tt.Mean("buyers"),
        "ab no_clicks impression": tt.RatioOfMeans("no_clicks", "n"),
        "ab latency_ms impression": tt.RatioOfMeans("latency", "n"),
        "ab total_revenue/orders ratio": tt.RatioOfMeans("total", "orders"),
        "adjusted total_revenue user": tt.Mean("total", "total0"),
        "adjusted latency_ms impression": tt.RatioOfMeans("latency", "n", "latency0", "n0"),
        "adjusted total_revenue/orders ratio": tt.RatioOfMeans(
            "total", "orders", "total0", "orders0"
        ),
    }
    asked = [name.split()[1] for name in metrics]
    summary = replay.compare(tmp_path / "store", metric=asked, since=MIDDLE, anytime=False).summary
    users = users.with_columns(buyers=(pl.col("orders") > 0).cast(int))
    for name, theirs in tt.Experiment(metrics).analyze(users).items():
        ours = lift_row(summary, *name.split())
        slack = 0.01 * (ours["high"] - ours["low"])
        assert ours["difference"] == pytest.approx(theirs.effect_size, abs=slack), name
        assert ours["low"] == pytest.approx(theirs.effect_size_ci_lower, abs=slack), name


def test_the_default_output_calls_revenue_what_it_is_and_misses_no_harm(cli, better):
    status, out, _ = cli("compare", better)
    said = " ".join(out.split())
    assert said.startswith("new ")
    assert said.index("total_revenue") < said.index(" revenue ")
    assert re.search(r"[23]\.\d% to [56]\.\d%", said)
    assert re.search(r"latency_ms [\w :]* \+4", said)
    assert (status, len(out.splitlines()) <= 24) == (0, True)


def test_orders_that_only_move_into_search_name_no_winner():
    summary = read_out(
        launch.LOSERS["sales only move into search"].shop, metric="revenue", per="user"
    )
    answer = summary["answer"]
    assert (answer["ranker"], answer["status"], passed(summary, "total")) == (
        None,
        "blocked",
        False,
    )
    assert re.search(r" revenue .*\+.*total_revenue", answer["headline"])


@pytest.mark.parametrize(
    ("flags", "state", "code"),
    [
        (["--at-most", "latency_ms=5%"], "broken", 11),
        (["--at-most", "latency_ms=0.5"], "kept", 0),
        (["--at-most", "no_results=100%"], "unproven", 10),
        (["--at-least", "total_revenue=-2%"], "kept", 0),
        (["--at-least", "clicks=10%"], "broken", 11),
        (["--at-most", "latency_ms=50%", "--metric", "total_revenue/orders"], "kept", 10),
        (["--at-most", "latency_ms=50%", "--split", "old=9,new=1"], "kept", 12),
    ],
)
def test_limits_and_exit_codes(cli, better, flags, state, code):
    status, out, _ = cli("compare", better, "--format", "json", "--exit-code", *flags)
    (limit,) = json.loads(out)["limits"]
    assert (status, limit["state"]) == (code, state)
    assert (state == "unproven") == (limit["lift_low"] < limit["limit"] < limit["lift_high"])


def test_a_cost_is_better_when_it_is_lower(better):
    assert replay.compare(better, metric="latency_ms").summary["answer"]["status"] == "control"


def test_a_segment_is_a_read_out_of_its_part_with_a_wider_interval(better, tmp_path):
    asked = {"metric": "revenue", "anytime": False}
    results = replay.compare(
        better, tmp_path, segment=["device", "country"], at_most={"clicks": 1}, **asked
    )
    summary = results.summary
    alone = lift_row(
        replay.compare(better, where="device = 'phone'", **asked).summary, "ab", "revenue"
    )
    (phones,) = [row for row in summary["segments"] if row["value"] == "phone"]
    assert phones["lift"] == pytest.approx(alone["lift"])
    widening = (phones["high"] - phones["low"]) / (alone["high"] - alone["low"])
    assert widening == pytest.approx(2.734 / 1.96, rel=0.01)  # Eight values in all.
    assert [test["p"] < 0.025 for test in summary["segment_tests"]] == [True, False]
    assert "differs by device" in " ".join(summary["answer"]["reasons"])
    page = (tmp_path / "report.html").read_text()
    assert 'aria-label="lift by country"' in page
    assert ">kept<" in page
    assert len(str(results).splitlines()) <= 30


def test_a_users_orders_are_in_one_segment(better):
    summary = replay.compare(better, metric="orders", segment="latency_ms").summary
    assert sum(row["impressions"] for row in summary["segments"]) == 30_000
    assert len(summary["segments"]) == 13


def test_lost_users_fail_against_the_logged_split(tmp_path):
    shop = Shop(lost=1.0)
    assert "the logged split" in message(read_out(shop), "split")
    assert read_out(shop)["answer"]["status"] == "invalid"
    replay.import_log(shop.tables(0)[0].drop("split"), tmp_path / "store")
    assert not passed(replay.compare(tmp_path / "store").summary, "split")


def test_users_outside_the_test_are_left_out_by_the_remedy(cli, tmp_path):
    searches = Shop().tables(0)[0].drop("split")
    outside = pl.when(pl.col("user").cast(int) % 3 > 0).then(pl.lit("disabled"))
    replay.import_log(searches.with_columns(ranker=outside.otherwise("ranker")), tmp_path / "store")
    remedy = re.search("--rankers .*", message(replay.compare("store").summary, "split"))[0]
    assert cli("compare", "store", "--exit-code", *shlex.split(remedy)).status == 10


def test_a_ramp_is_read_out_whole():
    shop = Shop(shares=(0.05, 0.5), season=1.5)
    whole, last = read_out(shop), read_out(shop, since=MIDDLE)
    assert [phase["split"]["new"] for phase in whole["phases"]] == [0.05, 0.5]
    assert all(check["passed"] for check in whole["checks"])
    one, other = (lift_row(summary, "ab", "revenue") for summary in (whole, last))
    assert abs(one["lift"]) < 0.2  # Pooled, the season alone would make it about +50%.
    assert one["lift_high"] - one["lift_low"] < other["lift_high"] - other["lift_low"]
    given = read_out(shop, split=["old=95,new=5", f"{MIDDLE}:old=50,new=50"])
    assert given["lifts"] == whole["lifts"]


def test_a_ramp_that_nobody_planned_drifts_by_the_shares_that_sql_gives(tmp_path):
    searches = Shop(shares=(0.05, 0.5)).tables(0)[0].drop("split")
    store = replay.import_log(searches, tmp_path / "store").store
    found = re.search(
        r"from (.*) UTC to (.*) UTC, '(\w+)' has (\d+)% of the impressions, against (\d+)%",
        message(replay.compare(store).summary, "drift"),
    )
    share = f"100 * avg((ranker = '{found[3]}')::INT)"
    within = f"time BETWEEN '{found[1]}' AND '{found[2]}'"
    sql = f"SELECT {share} FILTER ({within}), {share} FROM impressions"
    assert replay.sql(store, sql).row(0) == pytest.approx([int(found[4]), int(found[5])], abs=0.6)


def test_slow_buyers_of_one_ranker_withhold_the_winner_until_their_orders_are_in():
    shop = Shop(users=20_000, delay=(1, 48))
    summary = read_out(shop, anytime=False)
    assert lift_row(summary, "ab", "revenue")["high"] < 0
    assert (summary["answer"]["ranker"], passed(summary, "order_delay")) == (None, False)
    until = message(summary, "order_delay").rpartition("--until ")[2]
    assert read_out(shop, until=until)["answer"]["status"] == "undecided"
    assert passed(read_out(Shop(delay=(48, 48), conversion=(0.15, 0.2))), "order_delay")


def test_what_is_still_to_come_is_estimated():
    rng = np.random.default_rng(0)
    delays, ages = rng.integers(100, size=50_000), rng.integers(200, size=50_000)
    came = delays <= ages
    ones = np.ones(came.sum())
    assert completion(delays[came], ages[came], ones, ones) == pytest.approx(
        1 / came.mean(), rel=0.02
    )


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--metric profit", "revenue, clicks, no_results, no_clicks, total_revenue"),
        ("--metric orders/visits", "Unknown metric 'visits'"),
        ("--at-most latency=5%", "Did you mean 'latency_ms'"),
        ("--at-most latency_ms=5", "latency_ms=5%"),
        ("--segment colour", "country, device, latency_ms"),
        ("--metric buyers --per impression", "per user only"),
        ("--split old=1,new=1 --split old=2,new=1", "same start"),
        ("--by query --segment device", "no effect"),
    ],
)
def test_bad_flags(refused, better, flags, phrase):
    assert phrase in refused("compare", better, *flags.split())


def test_a_novelty_is_not_launched_after_its_first_week():
    case = launch.LOSERS["novelty, each day"]._replace(looks=(7,))
    assert not any(launch.launches(launch.last_answer(case, seed)) for seed in range(2_000, 2_003))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in launch.LOSERS if "each day" not in name])
def test_a_loser_is_seldom_launched(name):
    answers = [launch.last_answer(launch.LOSERS[name], seed) for seed in range(1_000, 1_010)]
    assert sum(map(launch.launches, answers)) <= 1


@pytest.mark.parametrize("metric", [None, "no_clicks", "dwell/clicks"])
def test_a_log_without_ids_or_users_has_every_metric(tmp_path, metric):
    log = pl.DataFrame({"item": ["a"] * 400, "ranker": ["old", "new"] * 200, "dwell": range(400)})
    store = replay.import_log(
        log.with_columns(clicked=pl.col("dwell") % 3 > 0), tmp_path / "s"
    ).store
    assert replay.compare(store, metric=metric).summary["settings"]["metric"] == (metric or "dwell")
