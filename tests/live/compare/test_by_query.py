"""`compare --by query` on properly randomised logs, in which the truth is known."""

import json

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import readouts
from benchmarks.logs import stored

QUERIES = 12


def read(log, **options):
    with stored(log) as store:
        return replay.compare(store, by="query", **options).summary


def winners(summary):
    return [winner for winner in summary["best"].values() if winner]


def made(make, lift=0.0, queries=QUERIES):
    return make(lift, queries, np.random.default_rng(0))


@pytest.mark.parametrize("method", [None, "ab", "contrast"])
@pytest.mark.parametrize("make", [readouts.tailored, readouts.ramp])
def test_tailored_lists_and_ramps_name_no_false_winner_and_hide_no_true_one(make, method):
    assert len(winners(read(made(make), methods=method))) <= 1
    assert winners(read(made(make, lift=2.0), methods=method)) == ["new"] * QUERIES


def test_a_ramp_that_nobody_logged_is_found_in_each_query():
    log = made(readouts.ramp).drop("ranker", "split")
    is_late = pl.col("time") >= pl.datetime(2026, 11, 9)
    log = log.with_columns(pl.col("dwell") * pl.when(is_late).then(3).otherwise(1))
    assert len(winners(read(log))) <= 1
    assert len(winners(read(log.drop("time")))) > QUERIES / 2  # Without times, it would mislead.


def test_a_ranker_that_tailors_its_list_unseen_gets_no_winner():
    log = made(readouts.tailored).drop("lists", "trial", "method")
    summary = read(log, inputs={str(query): readouts.LISTS for query in range(QUERIES)})
    assert (winners(summary), "--inputs" in summary["answer"]["reasons"][-1]) == ([], True)


@pytest.mark.parametrize("method", ["thompson", "contrast", "dirv"])
def test_schedules_that_shift_on_busy_days_name_no_false_winner(method):
    """`new` happens to have most of the traffic on the days on which users click twice as often."""
    rng, days = np.random.default_rng(0), []
    for day in range(14):
        is_new = rng.random((QUERIES * readouts.EACH_DAY, 1)) < (0.9 if day % 7 > 4 else 0.3)
        shown = np.where(is_new, readouts.NEW, readouts.OLD)
        days.append(
            readouts.day_of_traffic(day, shown, rng, clicks=1 + (day % 7 > 4), method=method)
        )
    summary = read(pl.concat(days))
    assert (summary["settings"]["methods"], len(winners(summary)) <= 1) == ([method], True)
    assert method in summary["answer"]["reasons"][0]


@pytest.mark.slow
def test_the_nightly_loop_finds_a_true_winner_and_no_false_one():
    assert sum(winner is not None for winner in readouts.nightly("thompson", 0.0, 20)) <= 1
    assert readouts.nightly("thompson", 2.0, 5) == ["new"] * 5


def test_the_default_method_follows_the_log():
    log = made(readouts.steady, queries=1)
    assert read(log)["settings"]["methods"] == ["learned"]
    mixed = pl.when(pl.col("impression") % 5 == 0).then(pl.lit([*"bca"])).otherwise("items")
    log = log.drop("ranker", "split").with_columns(items=mixed)
    assert read(log)["settings"]["methods"] == ["contrast"]


@pytest.mark.parametrize("method", ["ab", "learned", "contrast"])
def test_users_who_return_count_once(method):
    """Each impression comes nine times from its user, and so tells no more than it did once."""
    once = made(readouts.steady, queries=1).drop("time")
    again = pl.concat(once.with_columns(pl.col("impression") * 9 + n) for n in range(9))
    widths = []
    for log in (once, again, again.with_columns(user="impression")):
        (row,) = read(log, methods=method)["by_query"]
        widths.append(row["high"] - row["low"])
    assert widths[1] == pytest.approx(widths[0], rel=0.2)
    assert widths[2] < widths[0] / 2


def test_a_lost_share_of_users_or_values_in_another_unit_invalidate_it():
    log = made(readouts.steady, lift=2.0, queries=4)
    is_new = pl.col("ranker") == "new"
    lost = log.filter(~is_new | (pl.col("user") % 5 > 0))
    in_milliseconds = log.with_columns(pl.col("dwell") * pl.when(is_new).then(1_000).otherwise(1))
    for faulty, check in ((lost, "split"), (in_milliseconds, "values")):
        summary = read(faulty)
        assert (summary["answer"]["status"], winners(summary)) == ("invalid", [])
        assert [one["name"] for one in summary["checks"] if not one["passed"]] == [check]
    assert len(winners(read(lost, split={"old": 5, "new": 4}))) == 4


def test_the_history_teaches_learned():
    log = made(readouts.steady, queries=6)
    test = log.filter(pl.col("time") >= pl.datetime(2026, 11, 15), query=0)
    history = log.filter(pl.col("time") < pl.datetime(2026, 11, 15))
    alone, with_own, with_all = (
        read(pl.concat([test, earlier]), since="2026-11-15")["by_query"]
        for earlier in (history.clear(), history.filter(query=0), history)
    )
    assert alone == with_own != with_all


def test_an_exit_code_is_refused_before_anything_is_written(refused, store, tmp_path):
    assert "--by query" in refused("compare", store, "--by=query", "--exit-code", "--out=out")
    assert not (tmp_path / "out").exists()


def test_more_than_twenty_rankers_are_read_by_query():
    lists = {f"r{n}": [str(n), "x"] for n in range(22)}
    trial = replay.Trial("t", [*lists], "learned", depth=2)
    log = pl.DataFrame([trial.show(lists, n, n, "q").record for n in range(1_500)])
    (row,) = read(log.with_columns(clicked=[False, True]))["by_query"]
    assert row["estimates"] == pytest.approx(dict.fromkeys(lists, 1), abs=0.02)


def test_the_schedule_is_for_the_lists_of_the_latest_days(tmp_path):
    log = made(readouts.steady, queries=1)
    earlier = json.dumps(readouts.LISTS | {"new": [*"cba"]})
    is_late = pl.col("time") >= pl.datetime(2026, 11, 14)
    with stored(
        log.with_columns(lists=pl.when(is_late).then("lists").otherwise(pl.lit(earlier)))
    ) as s:
        replay.compare(s, tmp_path, by="query")
    schedule = json.loads((tmp_path / "schedule.json").read_text())
    assert schedule["queries"]["0"]["inputs"] == readouts.LISTS
