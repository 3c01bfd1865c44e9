"""`compare` with the rankers' lists: `overlap`, `ips`, and the forms of --inputs."""

import json

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks.feed import Feed
from benchmarks.logs import stored
from tests.support import CLEAN, CLEAN_ROWS, searches

ONE_LOOK = {"anytime": False}
#: Both rankers have a first. Then old has b and c, and new has c and b.
BY_HAND = """\
impression,query,variant,items,clicks,dwell
1,q,old,a|b|c,1|0|0,100|0|0
2,q,old,a|b|c,0|1|0,0|6|0
3,q,old,a|b|c,0|0|0,0|0|0
4,q,new,a|c|b,0|1|0,0|10|0
5,q,new,a|c|b,1|0|1,40|0|4
"""
RUNS = {"old": "q Q0 b 2 8.5 old\nq Q0 a 1 10 old\nq Q0 c 3 1e-1 old\n"}
RUNS["new"] = "q\tQ0\ta\t0\t3\tbm25\n\nq\tQ0\tc\t0\t2\tbm25\nq\tQ0\tb\t0\t1\tbm25\n"


@pytest.fixture
def by_hand(imported, tmp_path):
    imported(BY_HAND)
    return tmp_path / "store"


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    log, inputs, _ = Feed(4_000, 1_000, share=0.3).tables(0)
    return replay.import_log(log, tmp_path_factory.mktemp("feed") / "store").store, inputs


def compared(feed, seed):
    """The results, and the true difference of the treatment less the control."""
    log, inputs, truth = feed.tables(seed)
    with stored(log) as store:
        summary = replay.compare(store, inputs=inputs, **ONE_LOOK).summary
    return summary, truth["treatment"] - truth["control"]


def difference(summary, estimator):
    """Of the first ranker but the control, in the first metric."""
    return next(row for row in summary["lifts"] if row["estimator"] == estimator)


def holds(summary, method, truth=0.0):
    return difference(summary, method)["low"] <= truth <= difference(summary, method)["high"]


def test_a_case_worked_on_paper(by_hand, save):
    runs = [save(text, f"{name}.txt") for name, text in RUNS.items()]
    table = save("ranker,items\nold,a|b|c\nnew,a|c|b\n", "lists.csv")
    for inputs in (None, runs, table):
        summary = replay.compare(by_hand, inputs=inputs, **ONE_LOOK).summary
        assert difference(summary, "ab")["difference"] == pytest.approx(54 / 2 - 106 / 3)
        assert difference(summary, "overlap")["difference"] == pytest.approx(14 / 2 - 6 / 3)
        assert summary["answer"]["ranker"] is None


def test_similar_rankers_and_position_based_users(tmp_path):
    log, inputs, truth = Feed(60_000).tables(1)
    store = replay.import_log(log.drop("user"), tmp_path / "store").store
    summary = replay.compare(store, inputs=inputs, **ONE_LOOK).summary
    one, other = (part["dwell"].list.sum() for _, part in sorted(log.group_by("ranker")))
    found, error = (
        difference(summary, "ab"),
        (one.var() / len(one) + other.var() / len(other)) ** 0.5,
    )
    assert found["difference"] == pytest.approx(other.mean() - one.mean())
    assert found["high"] - found["difference"] == pytest.approx(1.96 * error, rel=1e-3)
    needed = {name: one["impressions"] for name, one in summary["needed"].items()}
    assert needed["overlap"] <= 0.5 * needed["ab"]
    assert needed["ips"] <= 0.05 * needed["ab"]
    found = difference(summary, "ips")
    assert (
        abs(found["difference"] + truth["control"] - truth["treatment"])
        < found["high"] - found["low"]
    )


def test_ips_is_not_advised_for_cascade_users():
    summary, truth = compared(Feed(100_000, 20_000, cascade=True, for_value=-0.3), 1)
    assert summary["answer"]["ranker"] == ("treatment" if truth > 0 else "control")
    assert "ips" in [check["name"] for check in summary["checks"] if not check["passed"]]
    assert "ips" not in summary["needed"]


@pytest.mark.slow
def test_intervals_hold_zero_in_a_a_tests_with_heavy_users_and_unequal_traffic():
    feed = Feed(4_000, 500, share=0.2, for_value=0.0, noise=0.3)
    summaries = [compared(feed, seed)[0] for seed in range(20)]
    assert all(sum(holds(one, m) for one in summaries) >= 16 for m in ("ab", "overlap", "ips"))


@pytest.mark.parametrize("fault", ["rare queries", "one arm lacks lists", "one arm strays"])
def test_falling_back_adds_no_bias(tmp_path, fault):
    """The rankers are the same, and every impression is worth 10 or 11. Traffic is 80:20."""
    rng, size = np.random.default_rng(0), 20_000
    log = pl.DataFrame({"query": np.arange(size) // 3, "small": rng.random(size) < 0.2})
    log = log.with_row_index("impression").with_columns(
        ranker=pl.col("small").cast(str),
        item=pl.lit("a"),
        clicked=True,
        dwell=10 + rng.random(size),
    )
    inputs, struck = None, pl.col("small") & (pl.col("impression") % 2 == 0)
    if fault != "rare queries":
        kept = log.filter(~struck) if fault == "one arm lacks lists" else log
        inputs = kept.select("impression", "item").join(log.select("ranker").unique(), how="cross")
    if fault == "one arm strays":
        log = log.with_columns(item=pl.when(struck).then(pl.lit("b")).otherwise("item"))
    store = replay.import_log(log, tmp_path / "store").store
    summary = replay.compare(store, inputs=inputs, **ONE_LOOK).summary
    assert abs(difference(summary, "overlap")["difference"]) < 0.02
    assert summary["counts"]["off_list" if fault == "one arm strays" else "without_lists"] > 1000


def test_every_form_of_inputs_gives_one_result(feed, tmp_path):
    store, inputs = feed
    long = inputs.with_columns(rank=pl.int_ranges(10)).explode("items", "rank")
    long.rename({"items": "doc_id"}).sample(fraction=1, shuffle=True).write_csv(
        tmp_path / "long.csv"
    )
    others = inputs.join(
        replay.sql(store, "SELECT impression::BIGINT AS impression, ranker FROM impressions"),
        on=["impression", "ranker"],
        how="anti",
    )
    forms = [inputs, tmp_path / "long.csv", inputs.rename({"impression": "query"}), others]
    found = [replay.compare(store, inputs=form, **ONE_LOOK).summary["lifts"] for form in forms]
    assert all(one == found[0] for one in found)


@pytest.mark.parametrize("method", ["overlap", "ips"])
def test_the_live_method_agrees_with_the_one_for_a_whole_log(tmp_path, method):
    inputs = {"x": [*"abcd"], "y": [*"acbe"], "z": [*"badc"]}
    experiment, rng, rows = replay.Experiment(inputs, method), np.random.default_rng(0), []
    for _ in range(9_000):
        ticket = experiment.next()
        clicked = [i for k, i in enumerate(ticket.ranking, 1) if rng.random() < 0.6 / k]
        experiment.report(ticket, values := {item: ord(item) - 96.0 for item in clicked})
        name = next(name for name, items in inputs.items() if tuple(items) == ticket.ranking)
        rows.append((name, [*ticket.ranking], clicked, [*values.values()]))
    log = pl.DataFrame(rows, ["ranker", "items", "clicked_items", "value"], orient="row")
    summary = replay.compare(replay.import_log(log, tmp_path / "store").store, **ONE_LOOK).summary
    (*_, mean, low, high), pair = experiment.intervals().row(0), difference(summary, method)
    assert -mean == pytest.approx(pair["difference"], abs=0.2 * (high - low))
    # `compare` allows for two rankers beside the control.
    assert (high - low) * 2.24 / 1.96 == pytest.approx(pair["high"] - pair["low"], rel=0.15)


@pytest.mark.parametrize(
    ("log", "lists", "phrase"),
    [
        (BY_HAND, "ranker,items\nold,a|b\nnwe,b|a\n", "lists.txt, row 3: the ranker 'nwe'"),
        (BY_HAND, RUNS["old"] + "q Q0 d 4 old\n", "lists.txt, line 4: it does not have six"),
        (BY_HAND, RUNS["old"] + "q Q0 d 4 high old\n", "line 4: its score is not a number"),
        (BY_HAND, "ranker,items\nold,a|b\nold,b|a\n", "row 3: the name 'old' is used twice"),
    ],
)
def test_bad_input(imported, save, refused, log, lists, phrase):
    imported(log)
    inputs = ["--inputs", save(lists, "lists.txt")] if lists else []
    assert phrase in refused("compare", "store", *inputs)


def served(method, trials=("spring",)):
    """Records of `Trial`, and their clicks."""
    rng, records, clicks = np.random.default_rng(0), [], []
    for name in trials:
        trial = replay.Trial(name, ["old", "new"], method)
        for n in range(600):
            shown = trial.show({"old": [*"abc"], "new": [*"cab"]}, f"{name}{n}", f"u{n % 200}", "q")
            records.append(json.dumps(shown.record))
            clicks.append((f"{name}{n}", rng.choice(shown.ranking), rng.exponential()))
    return "\n".join(records), pl.DataFrame(clicks, ["impression", "item", "dwell"], orient="row")


LOGS = {
    "a winner": lambda: (searches(lift=0.5), None),
    "an odd split": lambda: (searches(lift=0.5, share=[0.42, 0.58]), None),
    "one ranker": lambda: (searches().with_columns(ranker=pl.lit("old")), None),
    "no rankers": lambda: (searches().drop("ranker"), None),
    "too small": lambda: (BY_HAND, None),
    "interleaved": lambda: served("tdm"),
    "two trials": lambda: served("ab", ("spring", "summer")),
}


@pytest.mark.parametrize(
    ("log", "flags", "design", "status"),
    [
        ("a winner", {}, "ab", "winner"),
        ("a winner", {"until": "2024-03-09"}, "ab", "undecided"),
        ("an odd split", {}, "ab", "invalid"),
        ("an odd split", {"split": "old=42,new=58"}, "ab", "winner"),
        ("one ranker", {}, "plan", "undecided"),
        ("no rankers", {}, "plan", "undecided"),
        ("too small", {}, "ab", None),
        ("interleaved", {}, "interleaved", "undecided"),
        ("two trials", {"where": "trial = 'spring'"}, "ab", "undecided"),
    ],
)
def test_each_kind_of_log_gets_its_design(imported, tmp_path, log, flags, design, status):
    data, clicks = LOGS[log]()
    imported(data, clicks=clicks)
    summary = replay.compare(tmp_path / "store", **flags).summary
    assert (summary["design"], summary["answer"]["status"]) == (design, status)


@pytest.mark.parametrize("columns", [{"variant": "item"}, {"arm": "query", "bucket": "query"}])
def test_a_column_that_is_no_ranker_does_not_stop_an_import(imported, columns, caplog):
    log = pl.read_csv(CLEAN.encode()).with_columns(**{n: pl.col(c) for n, c in columns.items()})
    assert imported(log) == CLEAN_ROWS
    assert "left out" in caplog.text


def test_seme(seme):
    summary = replay.compare(seme, **ONE_LOOK).summary
    assert [ranker["units"] > 1100 for ranker in summary["rankers"].values()] == [True] * 3
    assert "ips" in {row["estimator"] for row in summary["lifts"]}
