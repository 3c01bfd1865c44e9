"""What must not change a result."""

import polars as pl
import pytest
from polars.testing import assert_series_equal

import replay
from tests.support import small_log

SMALL = {"impressions": 400, "repeats": 12, "seed": 5}


@pytest.fixture(scope="module")
def expected(store):
    return replay.run(store, jobs=1, **SMALL)


def replayed(log, folder, **settings):
    return replay.run(replay.import_log(log, folder / "store").store, **SMALL | settings)


def test_the_number_of_jobs(store, expected):
    found = replay.run(store, jobs=5, **SMALL)
    assert found.summary == expected.summary
    assert found.curves.equals(expected.curves)


def test_the_order_of_rows_and_their_files(tmp_path, expected):
    shuffled = small_log().sample(fraction=1, shuffle=True, seed=1)
    odd = pl.col("impression") % 2 == 1
    replay.import_log(shuffled.filter(odd), tmp_path / "store")
    replay.import_log(shuffled.filter(~odd), tmp_path / "store", append=True)
    found = replay.run(tmp_path / "store", **SMALL)
    assert found.curves.equals(expected.curves)
    assert found.summary["settings"]["fingerprint"] == expected.summary["settings"]["fingerprint"]


@pytest.mark.parametrize("method", ["ab", "tdm", "dirv", "contrast", "learned"])
def test_the_other_methods(store, expected, method):
    found = replay.run(store, methods=method, **SMALL)
    assert found.curves.equals(expected.curves.filter(method=method))


def test_the_other_queries_and_repeats(tmp_path, expected):
    """Only `learned` uses the other queries."""
    found = replayed(small_log().filter(query="q2"), tmp_path, repeats=7).curves
    before = expected.curves.filter(pl.col("repeat") < 7, query="q2")
    assert found.filter(pl.col("method") != "learned").equals(
        before.filter(pl.col("method") != "learned")
    )
    assert not found.equals(before)


def test_the_unit_of_the_values(tmp_path, expected):
    found = replayed(small_log().with_columns(pl.col("dwell") * 1000), tmp_path)
    assert found.shown["share"].equals(expected.shown["share"])
    assert_series_equal(found.shown["estimate"] / 1000, expected.shown["estimate"])
    assert found.to_polars()["error"].equals(expected.to_polars()["error"])


def test_another_seed_does_change_it(store, expected):
    assert not replay.run(store, **SMALL | {"seed": 6}).curves.equals(expected.curves)


@pytest.mark.parametrize(
    ("change", "has_ties"),
    [
        pytest.param({"clicked": False, "dwell": None}, True, id="no clicks"),
        pytest.param({"dwell": 0.0}, True, id="all zero"),
        pytest.param({"clicked": pl.col("position") == 1, "dwell": 3.0}, True, id="constant"),
        pytest.param({"clicked": pl.col("clicked") & (pl.col("item") != "a")}, False, id="unseen"),
        pytest.param({"dwell": 0.0, "amount": -pl.col("dwell")}, False, id="negative"),
    ],
)
def test_degenerate_values_give_finite_results(tmp_path, change, has_ties):
    found = replayed(small_log().with_columns(**change), tmp_path)
    assert found.shown.filter(pl.col("name").is_not_null())["estimate"].is_finite().all()
    assert found.curves["variance"].is_finite().all(ignore_nulls=False)
    assert (found.summary["ties"]["tied"] > 0) == has_ties
