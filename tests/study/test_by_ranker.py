"""`run`, `forecast` and `simulate` by ranker."""

import json

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks.feed import Feed
from benchmarks.logs import stored
from tests.in_turn import InTurn
from tests.support import CLEAN, CLEAN_ROWS, searches

QUICK = {"by": "ranker", "repeats": 1, "impressions": 10}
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


def replayed(feed, seed):
    """The results, and the true difference of the control less the treatment."""
    log, inputs, truth = feed.tables(seed)
    with stored(log) as store:
        summary = replay.run(store, inputs=inputs, **QUICK).summary
    return summary, truth["control"] - truth["treatment"]


def difference(summary, method):
    return summary["methods"][method]["differences"][0]


def holds(summary, method, truth=0.0):
    return difference(summary, method)["low"] <= truth <= difference(summary, method)["high"]


def test_a_case_worked_on_paper(by_hand, save):
    runs = [save(text, f"{name}.txt") for name, text in RUNS.items()]
    table = save("ranker,items\nold,a|b|c\nnew,a|c|b\n", "lists.csv")
    for inputs in (None, runs, table):
        summary = replay.run(by_hand, inputs=inputs, **QUICK).summary
        assert difference(summary, "ab")["difference"] == pytest.approx(54 / 2 - 106 / 3)
        assert difference(summary, "overlap")["difference"] == pytest.approx(14 / 2 - 6 / 3)
        assert (summary["answer"]["method"], summary["answer"]["ranker"]) == (None, None)


def test_similar_rankers_and_position_based_users(tmp_path):
    log, inputs, truth = Feed(60_000).tables(1)
    store = replay.import_log(log.drop("user"), tmp_path / "store").store
    summary = replay.run(store, inputs=inputs, **QUICK).summary
    one, other = (part["dwell"].list.sum() for _, part in sorted(log.group_by("ranker")))
    found, error = (
        difference(summary, "ab"),
        (one.var() / len(one) + other.var() / len(other)) ** 0.5,
    )
    assert found["difference"] == pytest.approx(one.mean() - other.mean())
    assert found["high"] - found["difference"] == pytest.approx(1.96 * error, rel=1e-3)
    assert summary["methods"]["overlap"]["saving"] >= 0.5
    assert summary["methods"]["ips"]["saving"] >= 0.95
    found = difference(summary, "ips")
    assert (
        abs(found["difference"] - truth["control"] + truth["treatment"])
        < found["high"] - found["low"]
    )


def test_ips_is_not_advised_for_cascade_users():
    summary, truth = replayed(Feed(100_000, 20_000, cascade=True, for_value=-0.3), 1)
    assert summary["answer"]["ranker"] == ("control" if truth > 0 else "treatment")
    assert summary["methods"]["ips"]["disagrees"]
    assert summary["answer"]["method"] != "ips"


@pytest.mark.slow
def test_intervals_hold_zero_in_a_a_tests_with_heavy_users_and_unequal_traffic():
    feed = Feed(4_000, 500, share=0.2, for_value=0.0, noise=0.3)
    summaries = [replayed(feed, seed)[0] for seed in range(20)]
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
    summary = replay.run(store, inputs=inputs, **QUICK).summary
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
    found = [replay.run(store, inputs=form, **QUICK).summary["methods"] for form in forms]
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
    summary = replay.run(replay.import_log(log, tmp_path / "store").store, **QUICK).summary
    pairs = summary["methods"][method]["differences"]
    for (*_, mean, low, high), pair in zip(experiment.intervals().rows(), pairs, strict=True):
        assert mean == pytest.approx(pair["difference"], abs=0.2 * (high - low))
        assert high - low == pytest.approx(pair["high"] - pair["low"], rel=0.15)


def test_drift_and_users_with_several_rankers_draw_warnings(feed, tmp_path):
    def warnings(store):
        return " ".join(replay.run(store, **QUICK).summary["warnings"])

    assert "drifts" not in warnings(feed[0])
    log = Feed(4_000, 1_000).tables(0)[0].with_columns(ranker=pl.col("impression") > 3_000)
    found = warnings(replay.import_log(log, tmp_path / "store").store)
    assert "drifts over time: from impression" in found
    assert "saw several rankers" in found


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
    assert phrase in refused("run", "store", "--by=ranker", "--out=out", *inputs)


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
    ("log", "flags", "phrase"),
    [
        ("a winner", [], "new is better"),
        ("a winner", ["--until=2024-03-09"], "under a week old"),
        ("an odd split", [], "No winner can be named"),
        ("an odd split", ["--split=old=42,new=58"], "Checks passed: split"),
        ("one ranker", [], "To find a 1% lift"),
        ("no rankers", [], "To find a 1% lift"),
        ("too small", [], "too small"),
        ("interleaved", [], "credit"),
        ("two trials", [], "holds several trials"),
        ("two trials", ["--where=trial = 'spring'"], "No ranker is clearly better"),
    ],
)
def test_it_gives_the_answer_or_the_refusal_of_compare(imported, cli, log, flags, phrase):
    data, clicks = LOGS[log]()
    imported(data, clicks=clicks)
    compared = cli("compare", "store", "--out=compared", *flags)
    short = ["--repeats=1", "--impressions=10"]
    replayed = cli("run", "store", "--by=ranker", "--out=replayed", *short, *flags)
    assert phrase in compared.out + compared.err
    assert replayed.status == compared.status
    if compared.status:
        assert replayed.err == compared.err
    else:
        one, other = (replay.Results.load(f).summary["answer"] for f in ("compared", "replayed"))
        assert other.items() >= (one | {"reasons": other["reasons"]}).items()
        assert other["reasons"][: len(one["reasons"])] == one["reasons"]


@pytest.mark.parametrize("columns", [{"variant": "item"}, {"arm": "query", "bucket": "query"}])
def test_a_column_that_is_no_ranker_does_not_stop_an_import(imported, columns, caplog):
    log = pl.read_csv(CLEAN.encode()).with_columns(**{n: pl.col(c) for n, c in columns.items()})
    assert imported(log) == CLEAN_ROWS
    assert "left out" in caplog.text


class MeansInTurn(InTurn):
    def estimate(self):
        return [total / max(self.step / len(self.inputs), 1) for total in super().estimate()]


class Counting:
    """A/B testing over all queries, with one copy."""

    def start(self, inputs, candidates, rng):
        self.rng, self.totals = rng, [[0.0] for _ in inputs]

    def next_query(self, inputs):
        self.inputs = inputs

    def choose(self):
        self.arm = self.rng.integers(len(self.inputs))
        return self.inputs[self.arm]

    def observe(self, ranking, clicked, values):
        self.totals[self.arm].append(sum(values))

    def estimate(self):
        return [np.mean(totals) for totals in self.totals]


@pytest.mark.slow
def test_a_forecast_by_ranker_takes_classes_of_both_kinds(seme, tmp_path):
    methods = ["ab", "dirv", MeansInTurn(), Counting()]
    results = replay.forecast(
        seme, tmp_path, by="ranker", depth=5, methods=methods, repeats=2, impressions=3000
    )
    for (_,), rows in results.shown.drop_nulls("name").group_by("method"):
        assert rows["estimate"].to_list() == pytest.approx(rows["truth"].to_list(), rel=0.12)
    assert json.loads((tmp_path / "summary.json").read_text())["basis"] == "forecast_error"


def test_letor_by_ranker_estimates_the_mean_over_queries(public):
    flags = {"by": "ranker", "user": "pbm", "repeats": 4, "impressions": 40_000}
    results = replay.simulate("letor", public("letor/OHSUMED"), methods="ips", **flags)
    rows = results.shown.drop_nulls("name")
    assert rows["estimate"].to_list() == pytest.approx(rows["truth"].to_list(), rel=0.02)
    assert results.summary["queries"] == 63


def test_seme(seme):
    summary = replay.run(seme, **QUICK).summary
    assert [ranker["units"] > 1100 for ranker in summary["rankers"].values()] == [True] * 3
    assert len(summary["methods"]["ips"]["differences"]) == 3
