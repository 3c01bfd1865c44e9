"""A user's method that works in rounds."""

import hashlib
from pathlib import Path

import pytest

import replay
from benchmarks import rounds
from benchmarks.rounds import EvenShares

SHORT = {"methods": ["ab", EvenShares], "impressions": 2000, "repeats": 160}


def test_even_shares_are_an_ab_test(store):
    results = replay.run(store, **SHORT)
    ab, own = results.to_polars().iter_rows(named=True)
    assert own["miss"] == pytest.approx(ab["miss"], abs=3.5 * own["miss_se"])
    assert own["served"] == pytest.approx(ab["served"], rel=0.02)
    assert (own["saving_high"] > 0, own["coverage"]) == (True, None)
    shares = results.shown.filter(method="EvenShares").drop_nulls("name")["share"]
    assert shares.to_list() == pytest.approx([1 / 3] * 6, abs=0.01)
    sha256 = hashlib.sha256(Path(rounds.__file__).read_bytes()).hexdigest()
    source = {"file": "rounds.py", "sha256": sha256}
    assert results.summary["settings"]["sources"] == {"EvenShares": source}


def test_it_runs_in_a_forecast_and_a_simulation(store):
    for results in (replay.forecast(store, **SHORT), replay.simulate("ec", **SHORT)):
        ab, own = results.to_polars().iter_rows(named=True)
        assert own["served"] == pytest.approx(ab["served"], rel=0.03)


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        (lambda self: [*self.counts], "must return a mapping"),
        (lambda self: dict.fromkeys(self.counts, 0), "some are above 0"),
        (lambda self: {("x", "y", "z"): 1}, "not a candidate"),
    ],
)
def test_a_wrong_schedule_is_named(store, schedule, cause):
    with pytest.raises(replay.ReplayError, match=cause):
        replay.run(store, methods=[type("Wrong", (EvenShares,), {"schedule": schedule})])
