"""Which queries qualify, with which input rankings, and what `inspect` says of them."""

import json
import shlex

import polars as pl
import pytest

import replay
from tests.support import small_log

COUNTS = {"abcx": 60, "abcy": 60, "cba": 100, "bac": 100, "dab": 100, "acb": 40, "bca": 39, "ab": 7}
NAMED = {"q": {"new": ["d", "a", "b"], "old": ["a", "b", "c", "x"]}}


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    rankings = [("q", [*items]) for items, count in COUNTS.items() for _ in range(count)]
    rankings += [("rare", [*items]) for items in ("abc", "bca", "cab") for _ in range(12)]
    log = pl.DataFrame(rankings, ["query", "items"], orient="row").with_columns(clicked_items=None)
    return replay.import_log(log, tmp_path_factory.mktemp("counted") / "store").store


def inputs_of(inspection):
    (query,) = inspection["qualifying"]
    return [(r["name"], "".join(r["items"]), r["impressions"]) for r in query["inputs"]]


def test_rankings_are_cut_counted_and_tied_by_their_ids(counted):
    found = replay.inspect(counted)
    assert inputs_of(found) == [("r1", "abc", 120), ("r2", "bac", 100), ("r3", "cba", 100)]
    # acb is the one other candidate: bca is too rare, and dab has an item of no input ranking.
    assert found["qualifying"][0]["candidates"] == 4
    assert found["covered"] == pytest.approx(360 / 542)
    assert (found["short_impressions"], found["left_out"]) == (7, 1)
    assert found["nearest_misses"][0]["remedy"] == "--min-impressions 12"


def test_run_says_what_it_left_out(cli, counted):
    status, out, notices = cli("run", counted, "--out", "out", "--methods", "ab,tdm", "--details")
    assert status == 0
    left_out = replay.Results.load("out").summary["left_out"]
    assert ([*left_out["reasons"]], left_out["short_impressions"]) == (["rare"], 7)
    assert "'rare'" in out
    assert "tdm" in notices


def test_when_nothing_qualifies_the_flags_that_would_help_are_named(cli, refused, counted):
    message = refused("run", counted, "--out", "out", "--min-impressions", 110)
    assert "'q'" in message
    assert f"replay run {counted} --out results\n" in message
    assert "cannot support a replay" in cli("inspect", counted, "--depth", 5).out


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("inputs.json", json.dumps(NAMED)),
        ("inputs.csv", "query,name,items\nq,old,a|b|c\nq,new,d|a|b\n"),
        ("inputs.csv", "name,items\nold,a b c\nnew,d a b\n"),
        (
            "inputs.csv",
            "query,name,rank,item\nq,old,3,c\nq,old,1,a\nq,old,2,b\nq,new,0,d\nq,new,1,a\nq,new,2,b",
        ),
    ],
)
def test_forms_of_named_inputs(counted, save, name, content):
    found = replay.inspect(counted, inputs=save(content, name))
    assert inputs_of(found) == [("new", "dab", 100), ("old", "abc", 120)]


def test_results_use_the_names(counted):
    results = replay.run(counted, inputs=NAMED, methods="ab", impressions=50, repeats=2)
    assert results.shown["name"].drop_nulls().to_list() == ["new", "old"]


@pytest.mark.parametrize(
    ("rankings", "phrase"),
    [
        ({"old": ["a", "b", "c"]}, "two or more"),
        ({"old": ["a", "b", "c"], "new": ["a", "b"]}, "'new' does not start with 3 different"),
        ({"old": ["a", "b", "c"], "new": ["a", "b", "c", "d"]}, "the same down to position 3"),
        ({"old": ["a", "b", "c"], "new": ["x", "y", "z"]}, "'new' has 0 impressions"),
    ],
)
def test_bad_inputs(counted, refused, save, rankings, phrase):
    path = save(json.dumps({"q": rankings}), "inputs.json")
    assert phrase in refused("run", counted, "--out", "out", "--inputs", path)


def test_a_randomised_log_draws_no_warning(cli, store):
    found = json.loads(cli("inspect", store, "--json").out)
    assert (found["can_replay"], found["randomised"], found["warnings"]) == (True, True, [])


def test_rankings_shown_in_runs_over_time_draw_one(tmp_path):
    ranking = pl.col("item").str.join().over("impression")
    log = small_log().with_columns(time=ranking.rank("dense") * 86_400 + 1_700_000_000)
    found = replay.inspect(replay.import_log(log, tmp_path / "store").store)
    assert found["randomised"] is False
    assert "a difference between days" in str(found)


def test_the_advice_prefers_fewer_rankings_to_a_lower_bar_and_works(cli, refused, tmp_path):
    ranking = pl.col("item").str.join().over("impression")
    shown = pl.col("impression").n_unique().over("query", "ranking")
    log = small_log().with_columns(ranking=ranking).filter((shown > 505) | (shown < 100))
    replay.import_log(log.drop("ranking"), tmp_path / "my store")
    lines = refused("run", "my store", "--out", "out").splitlines()[-2:]
    commands = [shlex.split(line.partition(": replay ")[2]) for line in lines]
    assert [command[0] for command in commands] == ["run", "forecast"]
    assert commands[0][-2:] == ["--rankings", "2"]
    assert lines[0] in cli("inspect", "my store").out
    assert all(cli(*command, "--methods=ab", "--repeats=2").status == 0 for command in commands)
