"""The estimators that use every ranker's list, in a synthetic shop."""

import polars as pl
import pytest

import replay
from benchmarks.logs import compared, lift_row, passed
from benchmarks.shop_rankers import ShopTest
from replay.live.compare import clicks


def width(row):
    return row["high"] - row["low"]


def near(row, lift):
    """Within about three standard errors."""
    return abs(row["lift"] - lift) < 0.75 * (row["lift_high"] - row["lift_low"])


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    log, lists, lift, *_ = ShopTest(users=4_000, share=0.3).generate(0)
    return replay.import_log(log, tmp_path_factory.mktemp("shop") / "store").store, lists, lift


def test_it_is_right_and_surer_than_a_b(shop):
    store, lists, lift = shop
    summary = replay.compare(store, inputs=lists, split="old=7,new=3").summary
    assert all(check["passed"] for check in summary["checks"])
    for metric, least in (("revenue", 2.5), ("dwell", 1.5)):
        row = lift_row(summary, "decomposed", metric)
        assert near(row, lift)
        assert width(lift_row(summary, "ab", metric)) > least * width(row)
    # Every click is worth 1, so there is no noise of values to share.
    assert lift_row(summary, "decomposed", "clicks")["lift"] == pytest.approx(
        lift_row(summary, "ab", "clicks")["lift"]
    )


def test_the_size_of_a_batch_changes_no_estimate(shop, monkeypatch):
    store, lists, _ = shop
    whole = replay.compare(store, inputs=lists, metric="revenue").to_polars()
    monkeypatch.setattr(clicks, "BATCH_NUMBERS", 5_000)
    batched = replay.compare(store, inputs=lists, metric="revenue").to_polars()
    assert batched["high"].to_list() == pytest.approx(whole["high"].to_list())


def test_missing_lists_lie_between(shop):
    store, lists, lift = shop
    some = lists.filter(pl.col("impression") % 2 == 0)
    summaries = [replay.compare(store, inputs=x, metric="dwell").summary for x in (lists, some)]
    whole, half = (lift_row(summary, "decomposed", "dwell") for summary in summaries)
    assert near(half, lift)
    assert width(whole) < width(half) < width(lift_row(summaries[0], "ab", "dwell"))
    assert "--inputs" in replay.compare(store).summary["answer"]["reasons"][-1]


@pytest.mark.parametrize("shoppers", ["cascade", "rival"])
def test_the_check_refutes_ips_and_not_decomposed(shoppers):
    log, lists, lift, *_ = ShopTest(shoppers=shoppers).generate(1)
    summary = compared(log, inputs=lists, metric="dwell")
    assert (passed(summary, "ips"), passed(summary, "decomposed")) == (False, True)
    assert "ips" not in summary["needed"]
    assert near(lift_row(summary, "decomposed", "dwell"), lift)
    assert not near(lift_row(summary, "ips", "dwell"), lift)


@pytest.mark.parametrize(
    "factor", [1 / pl.col("clicked").list.sum().clip(1), 1 - 0.4 * (pl.col("ranker") == "new")]
)
def test_values_that_depend_on_the_ranking_are_found(factor):
    log, lists, *_ = ShopTest(users=3_000).generate(2)
    summary = compared(log.with_columns(pl.col("dwell") * factor), inputs=lists, metric="dwell")
    assert not passed(summary, "decomposed")
    assert summary["answer"]["likely_ranker"] is None


def test_history_narrows_it():
    log, lists, lift, *_ = ShopTest(users=3_000, requests_per_user=12, history_days=14).generate(3)
    rows = [
        lift_row(compared(part, inputs=lists, metric="dwell", **since), "decomposed", "dwell")
        for part, since in ((log, {"since": "2024-03-04"}), (log.drop_nulls("ranker"), {}))
    ]
    assert near(rows[0], lift)
    assert width(rows[0]) < 0.95 * width(rows[1])
