"""The replay shows only what the log holds, and keeps the held-out half from the methods."""

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks.logged_users import Topic
from replay.engine.batch import Batch, run_batch
from replay.engine.run_settings import RunSettings
from replay.evaluation.pool import ReplayedQuery
from replay.evaluation.selection.loading import load
from replay.evaluation.selection.queries import SelectionRules, select
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN, USUAL
from replay.methods.comparison import Comparison, Impression
from replay.store import views
from replay.store.manifest import Store
from replay.system.files import source_digest
from tests.support import final, small_log

#: The binary errors of a separate implementation, with 200 repeats.
YANDEX = {
    "clicks": {"ab": 0.315, "dirv-no-err-corr": 0.444, "dirv": 0.317},
    "last_click": {"ab": 0.357, "dirv-no-err-corr": 0.465, "dirv": 0.408},
}
YANDEX_FLOORS = {"clicks": 0.312, "last_click": 0.351}


@pytest.fixture
def first_query(store):
    with views.read(opened := Store.open(store)) as connection:
        query = select(connection, SelectionRules()).queries[0]
        return next(load(connection, opened, [query], "dwell"))[:2]


def world_of(query, logged, repeat=0):
    scenario = ReplayedQuery(query, Comparison.of(query.inputs, query.others), logged)
    return scenario.environment(np.random.default_rng(0), repeat)


def test_no_method_shows_a_ranking_that_is_absent_from_the_log(tmp_path):
    ranking = pl.col("item").str.join().over("impression")
    rare = pl.col("impression").n_unique().over("query", "ranking") < 100
    log = small_log().with_columns(ranking=ranking)
    log = log.filter(~(rare & pl.col("ranking").str.contains("^a|^.b")))
    results = replay.run(replay.import_log(log, tmp_path / "store").store, repeats=3)
    shown = results.shown.with_columns(ranking=pl.col("items").list.join(""))
    assert shown.join(log, on=["query", "ranking"], how="anti").is_empty()
    totals = shown.group_by("method", "query").agg(pl.col("share").sum())["share"]
    assert totals.to_list() == pytest.approx([1] * 12)
    assert "tdm" in results.summary["skipped"]


def test_the_pool_refuses_a_ranking_that_it_lacks(first_query):
    with pytest.raises(RuntimeError):
        world_of(*first_query).users.answer(Impression.empty(3), np.random.default_rng(0))


def test_the_halves_part_each_ranking_into_whole_impressions(first_query):
    query, logged = first_query
    numbered = logged.values + 1e4 * np.arange(len(logged.values))[:, None]
    world = world_of(query, logged._replace(values=numbered, clicked=numbered > -1))
    rows = (world.users.values[:, 0] // 1e4).astype(int)
    assert np.array_equal(world.users.values, numbered[rows])
    for i in range(3):
        own = np.arange(*logged.start[i : i + 2])
        pool = rows[slice(*world.users.start[i : i + 2])]
        held_out = np.setdiff1d(own, pool)
        assert abs(len(held_out) - len(pool)) <= 1
        assert world.truth[i] == pytest.approx(numbered[held_out].sum(axis=1).mean())
        assert world.pool_truth[i] == pytest.approx(numbered[pool].sum(axis=1).mean())


def test_no_user_is_in_both_halves_and_each_is_the_pool_in_turn(first_query):
    query, logged = first_query
    users = np.random.default_rng(0).integers(150, size=len(logged.user)).astype(np.uint64)
    logged = logged._replace(user=users, values=np.repeat(users[:, None], 3, axis=1).astype(float))
    pools = [set(world_of(query, logged, repeat).users.values[:, 0]) for repeat in range(4)]
    assert (pools[0], pools[2]) == (pools[1], pools[3])
    assert (pools[0] & pools[2], len(pools[0] | pools[2])) == (set(), 150)


def test_a_ranking_that_one_user_alone_saw_is_no_candidate(tmp_path):
    ranking = pl.col("item").str.join().over("impression")
    log = small_log(["q1"]).with_columns(
        user=pl.when(ranking == "abc").then(10**9).otherwise("impression")
    )
    results = replay.run(replay.import_log(log, tmp_path / "store").store, methods="ab", repeats=4)
    assert len(results.shown) == 23


@pytest.mark.parametrize("method", USUAL["query"])
def test_changing_the_held_out_half_changes_no_estimate(first_query, method):
    query, logged = first_query
    numbers = np.arange(logged.values.size, dtype=float).reshape(-1, 3)
    pooled = np.isin(numbers, world_of(query, logged._replace(values=numbers)).users.values)
    changed = logged._replace(values=np.where(pooled, logged.values, 7 * logged.values))
    worlds = [world_of(query, version) for version in (logged, changed)]
    plan, stop = RunSettings((BUILT_IN[method],), 1000, 1, 0, Options()), np.zeros(1, bool)
    before, after = (
        run_batch(Batch(Topic("q", "", world), range(1), plan, source_digest()), stop)
        for world in worlds
    )
    assert worlds[1].truth == pytest.approx(7 * worlds[0].truth)
    assert np.array_equal(before.estimates, after.estimates)


@pytest.mark.parametrize("metric", YANDEX)
@pytest.mark.slow
def test_yandex_agrees_with_the_reference_figures(yandex, metric):
    results = replay.run(yandex, metric=metric, methods=[*YANDEX[metric]], repeats=400)
    assert results.summary["queries"] == 6
    # The reference's standard errors are at most 0.01, and ours about as large.
    assert results.summary["noise_floor"] == pytest.approx(YANDEX_FLOORS[metric], abs=0.045)
    for method, figure in YANDEX[metric].items():
        assert final(results, method)[0] == pytest.approx(figure, abs=0.045), method
