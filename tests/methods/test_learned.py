"""`learned`: cases worked apart from its code, what its prior may know, and odd input."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import live
from benchmarks.equal import false_alarms
from benchmarks.sites import fading, site, topic
from replay.methods import ab, decomposed
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.learned import estimate
from replay.methods.learned.site import QueryTest, Sites, learn_site
from replay.methods.site_prior import UNKNOWN_SITE
from replay.methods.sums import Sums, Units
from replay.simulation.worlds.users import USERS
from tests.support import small_log


def sums_of(clicked, values):
    """Both are by ranking, impression and position."""
    rankings, each, depth = np.shape(clicked)
    rows = np.reshape(clicked, (-1, depth)), np.reshape(values, (-1, depth))
    return Units.of(*rows, np.ones(rankings * each, bool), np.arange(rankings + 1) * each).sums()


def logged_tests(users, queries, seed, each=6_000):
    topics, rng = (
        site(queries, seed, lambda _, n, rng: topic(n, users, rng)),
        np.random.default_rng(0),
    )
    sums = [one.sums(one.logged(np.full(3, each), rng)) for one in topics]
    return [*map(QueryTest.of, (one.world.comparison.inputs for one in topics), sums)]


@pytest.mark.parametrize("misfit", [0.0, 0.05, 0.2])
def test_two_rankings_with_one_item_are_pooled_by_the_textbook_weight(monkeypatch, misfit):
    """Its click rate is p × (1 + misfit) in each. A mean has the noise s² = p (1 − p) / n, so the
    posterior keeps the share τ² / (τ² + s²) of the difference, and leaves a variance of 2 s² times
    that share."""
    monkeypatch.setattr(estimate, "FURTHER", np.zeros(4))
    prior = UNKNOWN_SITE.clicks._replace(
        mean=0 * UNKNOWN_SITE.clicks.mean,
        covariance=0 * UNKNOWN_SITE.clicks.covariance,
        misfit=np.array([misfit**2, 0, 0, 0, 0]),
        doubt=np.zeros(5),
    )
    comparison = replace(Comparison.of([("a",), ("a",)]), site=UNKNOWN_SITE._replace(clicks=prior))
    clicked = np.arange(2_000)[None, :, None] < np.array([380, 420])[:, None, None]
    values, variances = estimate.from_sums(comparison, sums_of(clicked, clicked * 5.0))
    noise, spread = 0.2 * 0.8 / 2_000, (0.2 * misfit) ** 2
    kept = spread / (spread + noise)
    assert values == pytest.approx(5 * (0.2 + kept * np.array([-0.01, 0.01])), rel=0.002)
    assert variances[0, 1] == pytest.approx(25 * 2 * noise * kept, rel=0.05, abs=5e-5)


@pytest.mark.parametrize(
    ("users", "above", "look", "worth"),
    [(USERS["pbm"], 0, 1 / 3, 1), (fading(0.2), 1, 1, 0.64)],
)
def test_a_site_has_its_users_own_factors(users, above, look, worth):
    found, steps = learn_site(logged_tests(users, 30, 0)), np.log([2, 3 / 2])
    assert found.clicks.mean[0] == pytest.approx(above, abs=0.12)
    assert np.exp(found.clicks.mean[2:4] @ steps) == pytest.approx(look, rel=0.1)
    assert np.exp(found.values.mean[:2] @ steps) == pytest.approx(worth, rel=0.05)
    assert found.dispersion == pytest.approx(np.expm1(0.8**2), rel=0.15)
    assert max(*found.clicks.misfit, *found.values.misfit) < 0.04**2


def test_a_site_knows_how_far_its_model_errs():
    """The item above changes a value by up to 30%, which is a standard deviation of 17%."""
    found = learn_site(logged_tests(USERS["halo"], 30, 0))
    assert found.values.misfit.sum() ** 0.5 == pytest.approx(0.17, abs=0.05)


@pytest.mark.parametrize(("kind", "most"), [("cascade", 0.55), ("halo", 1.2)])
def test_it_gains_among_its_like_and_loses_little_among_others(kind, most):
    prior = learn_site(logged_tests(USERS["cascade"], 16, 1))
    topics, sizes = site(60, 2, lambda _, n, rng: topic(n, USERS[kind], rng)), np.array([5_000])
    tests = [live.ab_tests(one, sizes, 4, n) for n, one in enumerate(topics)]
    plain, own = (
        live.Curve.of(
            topics, sizes, [live.read(m, t, x, prior) for t, x in zip(topics, tests, strict=True)]
        )
        for m in ("ab", "learned")
    )
    assert own.squared_error / plain.squared_error < most
    assert own.coverage >= 0.9


def test_with_much_traffic_it_is_ab():
    (test,), comparison = logged_tests(USERS["redundant"], 1, 0), Comparison.of([("a",)])
    comparison, sums = replace(comparison, inputs=test.rankings), Sums(test.sums.products * 1e5)
    own, plain = (method.from_sums(comparison, sums) for method in (estimate, ab))
    assert own.values == pytest.approx(plain.values, rel=1e-4)


def test_no_test_of_a_query_reaches_its_own_site():
    tests = [(f"q{n}", test) for n, test in enumerate(logged_tests(USERS["pbm"], 12, 0, 500))]
    (other,) = logged_tests(USERS["cascade"], 1, 5)
    before, after = Sites(tests), Sites([("q0", other), ("q0", other), *tests[1:]])
    assert np.array_equal(before["q0"].clicks.mean, after["q0"].clicks.mean)
    assert not np.allclose(before["q1"].clicks.mean, after["q1"].clicks.mean)
    assert Sites(tests[:1])["q0"] is UNKNOWN_SITE


def test_in_a_replay_neither_half_of_a_query_reaches_its_prior(tmp_path, monkeypatch):
    priors, read = {}, estimate._estimate

    def noting(cells, sums, comparison):
        priors[comparison.items[0][:2]] = np.hstack([*map(np.ravel, comparison.site.values)])
        return read(cells, sums, comparison)

    def replayed(log, name):
        log = log.with_columns(item=pl.col("query") + pl.col("item"))
        store = replay.import_log(log, tmp_path / name).store
        replay.run(store, methods="learned", impressions=50, repeats=4)
        return {**priors}

    monkeypatch.setattr(estimate, "_estimate", noting)
    log = small_log(("q1", "q2", "q3"))
    factor = pl.when(query="q1").then(pl.col("position") ** 2).otherwise(1)
    before, after = replayed(log, "a"), replayed(log.with_columns(pl.col("dwell") * factor), "b")
    assert [np.array_equal(before[q], after[q]) for q in ("q1", "q2", "q3")] == [True, False, False]


RANKINGS = {
    "no shared item": [("a", "b"), ("c", "d")],
    "one position": [("a",), ("b",), ("c",)],
    "the same twice": [("a", "b"), ("a", "b")],
    "deep": [tuple(map(str, np.roll(range(40), n))) for n in range(3)],
}
VALUES = {
    "no clicks": lambda rng, shape: (np.zeros(shape, bool), np.zeros(shape)),
    "all clicked": lambda rng, shape: (np.ones(shape, bool), rng.exponential(1, shape)),
    "constant": lambda rng, shape: (rng.random(shape) < 0.3, np.full(shape, 0.1)),
    "zero": lambda rng, shape: (rng.random(shape) < 0.3, np.zeros(shape)),
    "negative": lambda rng, shape: (rng.random(shape) < 0.3, -rng.exponential(1, shape)),
    "both signs": lambda rng, shape: (rng.random(shape) < 0.3, rng.normal(0, 1, shape)),
    "huge": lambda rng, shape: (rng.random(shape) < 0.9, rng.exponential(1e22, shape)),
    "tiny": lambda rng, shape: (rng.random(shape) < 0.01, rng.exponential(1e-9, shape)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", VALUES)
@pytest.mark.parametrize("rankings", RANKINGS)
def test_odd_input_gives_finite_estimates_near_those_of_ab(rankings, values):
    comparison, rng = Comparison.of(RANKINGS[rankings]), np.random.default_rng(0)
    for each in (0, 1, 3, 400):
        shape = len(comparison.inputs), each, comparison.depth
        clicked, amounts = VALUES[values](rng, shape)
        sums = sums_of(clicked, amounts * clicked)
        for prior in (None, learn_site([QueryTest.of(comparison.inputs, sums)])):
            own = estimate.from_sums(replace(comparison, site=prior), sums)
            assert np.isfinite(own.values).all()
            assert (own.variances >= 0).all()
    plain = ab.from_sums(comparison, sums)
    gap = abs(np.subtract(*(own.values - plain.values)[:2]))
    assert gap <= 4 * plain.variances[0, 1] ** 0.5 + 0.02 * abs(plain.values).max()


def test_an_experiment_learns_from_its_own_traffic_and_goes_on_after_a_save(tmp_path):
    experiment = replay.Experiment({"old": [*"abc"], "new": [*"dbc"]}, "learned")
    rng = np.random.default_rng(0)
    assert experiment.decision() is None
    for _ in range(1_500):
        ticket = experiment.next()
        clicks = {item: rng.exponential(3 if item == "d" else 1) for item in ticket.ranking}
        experiment.report(ticket, {i: v for i, v in clicks.items() if rng.random() < 0.3})
    assert experiment.estimates() == pytest.approx({"old": 0.9, "new": 1.5}, rel=0.15)
    experiment.save(tmp_path / "saved.json")
    again = replay.Experiment.load(tmp_path / "saved.json")
    assert (again.estimates(), again.decision()) == (experiment.estimates(), "new")


@pytest.mark.parametrize("method", [ab, decomposed])
def test_a_method_gives_the_same_from_sums_as_from_single_impressions(method):
    rng, comparison = np.random.default_rng(0), Comparison.of([(*"abc",), (*"dab",), (*"bca",)])
    clicked = rng.random((3, 50, 3)) < 0.3
    amounts, state = (
        rng.exponential(5, clicked.shape) * clicked,
        method.start(comparison, Options()),
    )
    for ranking, row in np.ndindex(3, 50):
        shown = comparison.inputs[ranking], np.full(3, ranking)
        state.observe(Impression(*shown, clicked[ranking, row], amounts[ranking, row], np.zeros(1)))
    values, variances = np.zeros(3), np.zeros((3, 3))
    state.estimate(values, variances)
    found, pairs = method.from_sums(comparison, sums_of(clicked, amounts)), np.triu_indices(3, 1)
    assert found.values == pytest.approx(values)
    assert found.variances[pairs] == pytest.approx(variances[pairs])


def test_it_is_skipped_by_ranker(public):
    files = [*public("letor/MQ2008").glob("S1.txt")]
    options = {"by": "ranker", "impressions": 50, "repeats": 2}
    assert [
        *replay.simulate("letor", files, methods="ab,learned", **options).summary["skipped"]
    ] == ["learned"]


@pytest.mark.slow
def test_equal_rankings_seldom_get_a_winner():
    assert false_alarms("shop", "pbm", ["learned"], 100)["learned"] <= 0.05
