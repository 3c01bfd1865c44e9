"""The launch decision: which facts it needs, and what stops it."""

import datetime
import json
import shlex
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import readouts
from benchmarks.logs import lift_row, passed
from benchmarks.shop_orders import START, Shop
from replay.live.compare.arms import choose_control
from tests.support import searches

READING = Shop(dwell=(30, 39), has_orders=False)


def read_out(shop, **options):
    with shop.stored(0) as store:
        return replay.compare(store, **options).summary


def outcome(summary):
    return summary["answer"]["status"], summary["answer"]["ranker"]


def failed(summary):
    return [check["name"] for check in summary["checks"] if not check["passed"]]


@pytest.fixture
def decide(cli):
    """Imports a log unless there is none, and returns the exit code and the summary."""

    def run(log, *flags, **importing):
        if log is not None:
            replay.import_log(log, "store", **importing)
        status, out, _ = cli("compare", "store", "--exit-code", "--format=json", *flags)
        return status, json.loads(out)

    return run


@pytest.mark.parametrize(
    ("names", "logged", "control"),
    [
        (["dense", "trunk"], [], None),
        (["dense", "trunk"], ["trunk"], "trunk"),
        (["new", "old"], ["new"], "new"),
        (["new", "old"], ["new", "old"], None),
        (["A", "B"], [], "A"),
        (["A", "Control-v2"], [], "Control-v2"),
        (["current", "old"], [], None),
        (["controlled", "free"], [], None),
    ],
)
def test_the_control_is_known_or_not(names, logged, control):
    assert choose_control(names, None, logged) == control


def test_an_unknown_control_decides_nothing_and_takes_no_limit(decide, refused):
    code, summary = decide(searches(lift=0.6, arms=("trunk", "dense")))
    assert (code, outcome(summary), summary["control"]) == (2, (None, "dense"), None)
    assert [*summary["answer"]["missing"]] == ["control"]
    assert "--control" in refused("compare", "store", "--at-least", "clicks=-5%")
    assert decide(None, "--control", "trunk")[0] == 0
    assert decide(None, "--control", "dense")[0] == 13


def test_a_trial_logs_its_control(decide):
    trial = replay.Trial("spring", ["trunk", "dense"], control="trunk")
    records = [trial.show({"trunk": ["a"], "dense": ["b"]}, n, n).record for n in range(400)]
    clicks = [{"impression": r["impression"], "item": "a"} for r in records if r["items"] == ["a"]]
    code, summary = decide(pl.DataFrame(records), clicks=pl.DataFrame(clicks))
    assert (code, outcome(summary)) == (13, ("control", "trunk"))
    with pytest.raises(replay.ReplayError, match="trunk"):
        replay.Trial("spring", ["trunk", "dense"], control="trunc")


@pytest.mark.parametrize(("mapped", "code"), [(None, 2), (["revenue", "dwell"], 0)])
def test_of_two_values_only_a_mapped_one_decides(decide, mapped, code):
    log = searches(lift=0.6).with_columns(dwell=pl.col("clicked") * 5.0)
    status, summary = decide(log, map=mapped and {"value": mapped})
    assert (status, summary["answer"]["ranker"]) == (code, mapped and "new")
    assert {row["metric"] for row in summary["lifts"]} == {"dwell", "revenue", "clicks"}


def test_a_log_without_users_decides_once_it_says_so(decide, cli):
    log = searches(10_000, each=1, lift=0.6).unique("user").drop("user")
    log.write_parquet("log.parquet")
    code, summary = decide("log.parquet")
    remedy = summary["answer"]["missing"]["users"].partition("own, use ")[2]
    cli("import", "log.parquet", "--store", "mended", *shlex.split(remedy))
    assert (code, cli("compare", "mended", "--exit-code").status) == (2, 0)


@pytest.mark.parametrize("where", ["list_sum(dwell) > 0", "latency_ms < 200", "len(items) > 0"])
def test_selecting_on_an_outcome_decides_nothing(where):
    assert outcome(read_out(READING, where=where)) == (None, None)


def test_the_leader_need_only_beat_the_control(decide):
    log = searches(6_000, arms=("control", "x", "y"))
    gain = pl.when(pl.col("ranker") == "control").then(1).otherwise(1.4)
    code, summary = decide(log.with_columns(pl.col("revenue") * gain))
    (other,) = {"x", "y"} - {summary["answer"]["ranker"]}
    assert code == 0
    assert summary["answer"]["headline"].endswith(f" {other}.")


def test_a_short_test_launches_only_if_it_was_planned_so():
    shop = replace(READING, days=4)
    assert failed(read_out(shop)) == ["length"]
    assert outcome(read_out(shop, ends="2026-11-04")) == ("undecided", None)
    assert outcome(read_out(shop, ends="2026-11-03")) == ("winner", "new")
    assert outcome(read_out(shop, control="new")) == ("control", "new")


def test_a_test_that_ends_waits_for_its_orders_and_then_stays_as_it_is():
    shop, found = Shop(users=12_000, days=20, conversion=(0.15, 0.3), delay=(24, 24)), {}
    for days in (14, 16, 20):
        with shop.stored(0, days) as store:
            found[days] = replay.compare(store, ends=datetime.date(2026, 11, 8)).summary
    assert [one["settings"]["anytime"] for one in found.values()] == [True, False, False]
    assert [one["answer"]["status"] for one in found.values()] == ["undecided", "winner", "winner"]
    assert found[16]["lifts"] == found[20]["lifts"]

    shown, orders = shop.tables(0)
    day = np.timedelta64(1, "D")
    users = (
        shown.filter(pl.col("time") < START + 8 * day, ranker="new")
        .group_by("user")
        .agg(first=pl.min("time"))
    )
    counts = pl.col("time").is_between("first", pl.lit(START + 15 * day), closed="left")
    expected = orders.join(users, "user").filter(counts)["revenue"].sum() / len(users)
    assert lift_row(found[20], "ab", "total_revenue", "user")["value"] == pytest.approx(expected)


def test_a_fall_in_total_revenue_blocks_any_metric_unless_a_limit_allows_it():
    shop = Shop(conversion=(0.2, 0.1), dwell=(30, 39))
    assert outcome(read_out(shop)) == ("control", "old")
    assert failed(read_out(shop, metric="dwell")) == ["total"]
    allowed = read_out(shop, metric="dwell", at_least="total_revenue=-50%")
    assert outcome(allowed) == ("winner", "new")


@pytest.mark.parametrize("is_personal", [False, True])
@pytest.mark.parametrize(("later", "status"), [(0.15, "blocked"), (0.3, "winner")])
def test_a_lift_that_shrinks_must_steady_above_0(is_personal, later, status):
    shop = Shop(users=20_000, conversion=(0.15, later), novelty=1.0, novelty_days=4)
    summary = read_out(replace(shop, is_personal=is_personal))
    (message,) = [check["message"] for check in summary["checks"] if check["name"] == "fade"]
    assert (summary["answer"]["status"], message.count("%")) == (status, 2)


def test_a_limit_on_a_rate_stays_per_impression():
    shop = replace(READING, stays_away=0.4, no_results=(0.1, 0.15), dwell=(30, 90))
    summary = read_out(shop, at_most="no_results=10%")
    assert (summary["answer"]["per"], summary["limits"][0]["state"]) == ("user", "broken")


@pytest.mark.parametrize("share", [0.02, 0.5, 1.0])
@pytest.mark.parametrize("control", ["old", "new"])
def test_values_in_another_unit(share, control):
    summary = read_out(replace(READING, in_milliseconds=share), control=control)
    assert (summary["answer"]["status"], passed(summary, "values")) == ("invalid", False)


def test_values_that_one_ranker_lost(tmp_path):
    store = replace(READING, without_dwell=0.05).imported(0, tmp_path / "store")
    assert failed(replay.compare(store).summary) == ["values"]
    assert failed(replay.compare(store, metric="clicks").summary) == []


def test_orders_whose_amounts_one_ranker_lost(decide):
    shown, orders = Shop().tables(0)
    is_lost = pl.col("user").is_in(shown.filter(ranker="old")["user"].head(500).implode())
    orders = orders.with_columns(revenue=pl.when(~is_lost).then("revenue"))
    assert failed(decide(shown, orders=orders, missing="zero")[1]) == ["values"]


def test_an_empty_cell_may_be_how_a_log_writes_no_sale(decide):
    log = searches(10_000)
    chance = pl.when(ranker="new").then(15).otherwise(10)
    sale = pl.when(pl.col("clicked") & (pl.col("impression") % 100 < chance)).then(20.0)
    assert decide(log.with_columns(revenue=sale), missing="zero")[0] == 0


def test_results_hold_no_id_and_no_absolute_path(tmp_path, store):
    log = searches(lift=0.3).with_columns(pl.col("user") + "@example.org")
    whale = pl.col("user") == log.filter("clicked")["user"][0]
    log = log.with_columns(
        revenue=pl.when(whale).then(pl.col("revenue") * 999).otherwise("revenue")
    )
    test, out = replay.import_log(log, tmp_path / "test").store, tmp_path / "out"
    replay.compare(test, out / "earlier")
    results = replay.compare(
        test, out / "compare", past=out / "earlier", where="user <> 'u7@example.org'"
    )
    assert not passed(results.summary, "heavy_user")
    pl.DataFrame({"item": ["a"], "variance": [1.0]}).write_csv(variances := tmp_path / "v.csv")
    replay.run(
        store, out / "run", methods="ab", repeats=2, impressions=20, variance_model=variances
    )
    for file in [*out.glob("*/*.json"), *out.glob("*/*.html")]:
        assert "example.org" not in file.read_text()
        assert str(tmp_path.parent) not in file.read_text()


def test_a_duration_that_was_mostly_filled_in_decides_nothing(cli, tmp_path):
    replay.import_log(readouts.filled_dwell(0), tmp_path / "derived", dwell_from_clicks=True)
    log = searches(lift=0.5, days=15).rename({"revenue": "dwell"})
    for name, share in (("mostly", 7), ("seldom", 1)):
        lost = pl.when(pl.col("impression") % 10 >= share).then("dwell")
        replay.import_log(log.with_columns(lost), tmp_path / name, missing="mean")
    assert cli("compare", "seldom", "--exit-code").status == 0
    for store, cause in (("derived", "--dwell-from-clicks"), ("mostly", "--missing")):
        status, _, message = cli("compare", store, "--exit-code")
        assert (status, cause in message, "--metric clicks" in message) == (2, True, True)
        assert cli("compare", store, "--exit-code", "--metric=clicks").status in (0, 10)
        limited = cli("compare", store, "--exit-code", "--metric=clicks", "--at-least=dwell=-5%")
        assert limited.status == 2


@pytest.mark.parametrize(("days", "status"), [(7, "undecided"), (13, "undecided"), (14, "winner")])
def test_a_launch_needs_two_weeks(tmp_path, days, status):
    store = replay.import_log(searches(lift=0.5, days=days), tmp_path / "store").store
    assert replay.compare(store).summary["answer"]["status"] == status
