"""The fitted users, on logs whose users are known."""

import msgspec
import numpy as np
import polars as pl
import pytest

import replay
from benchmarks.forecast import BOUNDS, finals, forecasts
from benchmarks.logged_users import live, log_of, topics
from replay.methods.comparison import Impression
from replay.results.record import as_result
from replay.results.study import FitQuality, beaten_by
from replay.simulation.fitting import counts
from replay.simulation.fitting.contexts import SETTINGS, STATES
from replay.simulation.fitting.counts import Scale
from replay.simulation.fitting.misfit import NONE as NO_MISFIT
from replay.simulation.fitting.residuals import Residuals
from replay.simulation.warnings import OFF_LEVEL, fit_warnings
from replay.simulation.worlds.fitted import FittedUsers, Known, expected
from tests.support import small_log

QUICK = {"methods": "ab", "repeats": 2, "impressions": 50}


@pytest.fixture
def stored(tmp_path):
    folders = (tmp_path / f"store{number}" for number in range(100))
    return lambda log, **options: replay.import_log(log, next(folders), **options).store


def shuffled_values(store, seed):
    """Among each item's clicks, so that a value depends on the item alone."""
    log = replay.sql(store, "FROM log ORDER BY impression, position")
    return log.with_columns(pl.col("last_click").shuffle(seed).over("query", "item", "clicked"))


def test_the_truth_is_what_fitted_users_do_on_average():
    rng, ranking = np.random.default_rng(0), np.array([[2, 0, 3, 1]])
    attraction, mean = rng.uniform(0.2, 0.9, (2, 4))
    look, worth, scale = (
        rng.uniform(0.3, 1.5, (4, STATES)),
        rng.random((4, SETTINGS)),
        Scale(-1.0, 9.0),
    )
    known, residuals = Known.of(ranking, np.array([[0.8, 1.3]]), 1), Residuals.constant(4)
    users = FittedUsers(attraction, mean, look, worth, known, np.ones((1, 2)), residuals, scale)
    impression, seen = Impression.empty(4), []
    impression.show(ranking[0])
    for _ in range(30_000):
        users.answer(impression, rng)
        seen.append([impression.total(), *impression.clicked])
    value, clicks = expected(0.8 * attraction[ranking], 1.3 * mean[ranking], look, worth, scale)
    miss = np.mean(seen, axis=0) - [*value, *clicks[0]]
    assert (np.abs(miss) < 4 * np.std(seen, axis=0) / 30_000**0.5).all()


@pytest.mark.parametrize(("kind", "size"), [("cascade", "large"), ("redundant", "small")])
@pytest.mark.slow
def test_the_forecast_is_near_the_live_error(kind, size):
    users = topics(kind, seed=1, queries=20)
    (found,) = forecasts(users, size, 1, 40)
    assert finals(found) == pytest.approx(finals(live(users, 40)), abs=BOUNDS[size])


@pytest.mark.parametrize(
    ("kind", "misfits"), [("onward", set()), ("rival", {"click"}), ("redundant", {"value"})]
)
def test_misfit_is_found_where_it_is_and_nowhere_else(stored, kind, misfits):
    fit = replay.forecast(stored(log_of(topics(kind, 1, 12), "large", 1)), **QUICK).summary["fit"]
    assert {name for name in ("click", "value") if fit[f"{name}_misfit"]["low"] > 0} == misfits
    assert fit["perplexity"] < fit["baseline_perplexity"]


def test_many_small_queries_without_misfit_show_none(stored):
    rng, row = np.random.default_rng(0), np.arange(5_000 * 144)
    query, position, clicked = row // 144, row % 3, rng.random(len(row)) < 0.2
    log = {"impression": row // 3, "query": query, "position": position, "clicked": clicked}
    log |= {"item": 4 * query + (position + row // 3 % 3) % 4}
    log |= {"dwell": clicked * rng.exponential(30, len(row))}
    fit = replay.forecast(stored(pl.DataFrame(log)), **QUICK).summary["fit"]
    assert fit["value_misfit"]["low"] == fit["click_misfit"]["low"] == 0


def test_rare_purchases_on_rare_items_keep_their_mean(stored):
    rng, size = np.random.default_rng(0), 60_000
    query, position = np.repeat(rng.integers(0, 300, size // 3), 3), np.arange(size) % 3
    item = 3 * query + rng.permuted(np.tile(np.arange(12), (size // 3, 1)), axis=1)[:, :3].ravel()
    clicked, price = rng.random(size) < 0.4, rng.lognormal(0, 0.6, 1_000)
    log = {"impression": np.arange(size) // 3, "query": query, "position": position, "item": item}
    log |= {"clicked": clicked, "value": clicked * (rng.random(size) < 0.03) * price[item]}
    fit = replay.forecast(stored(pl.DataFrame(log)), **QUICK).summary["fit"]
    assert np.mean(fit["mean_value"]["fitted"]) == pytest.approx(0.03 * price.mean(), rel=0.2)
    assert OFF_LEVEL not in fit_warnings(msgspec.convert(fit, FitQuality))
    fit["mean_value"]["fitted"] = [2 * mean for mean in fit["mean_value"]["fitted"]]
    assert OFF_LEVEL in fit_warnings(msgspec.convert(fit, FitQuality))


@pytest.mark.slow
def test_dirv_is_blamed_under_fading_users_and_the_replay_agrees(stored):
    store = stored(log_of(topics("fading", 1), "small", 1))
    summary = replay.run(store, methods="ab,dirv").summary
    assert beaten_by(as_result(summary).comparisons, "ab") == ["dirv"]
    assert summary["methods"]["dirv"]["bias_low"] > 0.03 > summary["methods"]["ab"]["bias"]
    assert not any("disagree by more" in warning for warning in summary["warnings"])


@pytest.mark.slow
def test_a_forecast_that_misses_something_disagrees_with_the_replay(stored, monkeypatch):
    """Under halo users, much of a value is the ranking's, which only the misfit can carry."""
    store = stored(log_of(topics("halo", 1), "large", 1))

    def disagrees():
        flags = {"methods": "ab,dirv", "repeats": 40, "forecast_repeats": 10}
        warnings = replay.run(store, **flags).summary["warnings"]
        return any("disagree by more than chance" in warning for warning in warnings)

    assert not disagrees()
    monkeypatch.setattr("replay.simulation.fitting.fit.misfit.fit_misfit", lambda *_: NO_MISFIT)
    assert disagrees()


@pytest.mark.slow
def test_dirv_is_not_blamed_once_values_depend_on_the_item_alone(yandex, stored):
    stores = (stored(shuffled_values(yandex, seed)) for seed in range(5))
    found = [replay.forecast(store, methods="ab,dirv", queries=6).summary for store in stores]
    assert (
        sum(
            "dirv" in beaten_by(as_result(one).comparisons, "ab")
            or one["methods"]["dirv"]["bias_low"] > 0
            for one in found
        )
        <= 1
    )


def test_nothing_is_found_in_a_log_whose_outcomes_are_shuffled(stored):
    log = log_of(topics("cascade", 1), "small", 1)
    outcomes = log.select("clicked", "value").sample(fraction=1, shuffle=True, seed=0)
    summary = replay.forecast(stored(log.with_columns(outcomes)), methods="ab,dirv").summary
    assert summary["answer"]["method"] is None
    assert summary["fit"]["perplexity"] == pytest.approx(
        summary["fit"]["baseline_perplexity"], abs=1e-3
    )


def test_too_few_clicks_give_no_answer(stored, refused):
    store = stored(
        small_log().with_columns(clicked=pl.col("clicked") & (pl.col("impression") < 60))
    )
    assert "--depth" in refused("forecast", store, "--out", "out")
    summary = replay.run(store, methods="ab,dirv", impressions=100, forecast_repeats=2).summary
    assert (summary["answer"]["method"], summary["fit"]) == (None, None)


def test_an_order_that_never_varies_gets_challengers_and_a_warning(stored):
    ranking = pl.col("item").str.join().over("impression")
    log = small_log(size=6000).with_columns(ranking=ranking)
    log = log.filter(pl.col("ranking") == pl.col("ranking").mode().min().over("query"))
    results = replay.forecast(stored(log.drop("ranking")), methods="ab,dirv", impressions=200)
    assert not results.summary["fit"]["separable"]
    assert results.summary["answer"]["method"] is None
    assert "challengers" in results.summary["notes"][0]
    assert results.summary["answer"]["method"] is None
    assert set(results.shown["name"].drop_nulls()) == {"r1", "challenger1", "challenger2"}


def test_inputs_may_be_rankings_that_were_never_logged(store):
    inputs = {"q1": {"old": ["a", "b"], "new": ["z", "a"]}}
    summary = replay.forecast(store, inputs=inputs, depth=2, **QUICK).summary
    assert summary["fit"]["unlogged_items"] == 1
    with pytest.raises(replay.ReplayError, match="--depth 3"):
        replay.forecast(store, depth=4)


def test_thinning_keeps_the_compared_items_whatever_the_batches(news, monkeypatch):
    monkeypatch.setattr(counts, "MOST_CELLS", 4_000)
    found = []
    for positions in (10_000, 1_000_000):
        monkeypatch.setattr(counts, "BATCH_POSITIONS", positions)
        found.append(replay.forecast(news, queries=2, **QUICK).summary)
    assert found[0] == found[1]
    assert found[0]["fit"]["unlogged_items"] == 0
    assert found[0]["fit"]["clicks"] < replay.inspect(news)["clicks"] / 2


def test_it_runs_on_a_real_randomised_log(seme):
    summary = replay.forecast(seme, depth=6, **QUICK).summary
    assert (summary["queries"], summary["fit"]["clicks"]) == (3, 9_037)
