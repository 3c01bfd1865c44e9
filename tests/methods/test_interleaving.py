"""The interleaving methods, on inputs that are small enough to work on paper."""

from collections import Counter

import numpy as np
import pytest

import replay
from replay.methods import optimized
from replay.methods.base import Options
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import Comparison, Impression


def started(method, *inputs):
    comparison = Comparison.of([tuple(ranking) for ranking in inputs])
    return comparison, BUILT_IN[method].start(comparison, Options())


def shown(method, *inputs, times=6_000):
    (comparison, state), rng = started(method, *inputs), np.random.default_rng(0)
    impression, counts = Impression.empty(comparison.depth), Counter()
    for _ in range(times):
        state.choose(impression, rng)
        counts["".join(comparison.named(impression.items))] += 1 / times
    return dict(counts)


def credit(method, inputs, ranking, clicks):
    (comparison, state), rng = started(method, *inputs), np.random.default_rng(0)
    impression = Impression.empty(comparison.depth)
    while "".join(comparison.named(impression.items)) != ranking:
        state.choose(impression, rng)
    impression.clicked[:] = [item in clicks for item in ranking]
    impression.values[:] = [clicks.get(item, 0) for item in ranking]
    state.observe(impression)
    state.estimate(values := np.zeros(len(inputs)), np.zeros((len(inputs),) * 2))
    return values.tolist()


@pytest.mark.parametrize(
    ("method", "inputs", "chances"),
    [
        ("balanced", ["abcd", "bcda"], {"abcd": 1 / 2, "bacd": 1 / 2}),
        ("pairs", ["abcd", "acef"], {"abcd": 1 / 2, "acbe": 1 / 2}),
        # Ranks 1 and 2 weigh 8 to 1. After a, the first has b left, and the second b and c.
        (
            "probabilistic",
            ["ab", "bc"],
            {"ab": 4 / 9 * 17 / 18, "ac": 4 / 9 / 18, "ba": 1 / 4, "bc": 1 / 4}
            | {"ca": 1 / 18 * 4 / 9, "cb": 1 / 18 * 5 / 9},
        ),
        # At the top, a gives the first a lead of 1/2, and b the second as much.
        ("optimized", ["ab", "ba"], {"ab": 1 / 2, "ba": 1 / 2}),
        # The leads are a: 2/3, b: -1/2, c: -1/6. So a tops 3/7, and ba and bc balance position 2.
        ("optimized", ["ab", "bc"], {"ab": 3 / 7, "ba": 13 / 35, "bc": 7 / 35}),
        ("ppm", ["ab", "bc"], {"ab": 1 / 4, "ac": 1 / 4, "ba": 1 / 4, "bc": 1 / 4}),
        ("ppm", ["abc", "acb"], {"abc": 1 / 2, "acb": 1 / 2}),
    ],
)
def test_each_ranking_is_shown_with_its_chance(method, inputs, chances):
    assert shown(method, *inputs) == pytest.approx(chances, abs=0.02)


@pytest.mark.parametrize(
    ("method", "inputs", "ranking", "clicks", "earned"),
    [
        # The lowest click is c, at rank 2 at best. The top twos are ab and bc.
        ("balanced", ["abcd", "bcda"], "abcd", {"a": 5, "c": 3}, [5, 3]),
        ("balanced", ["abcd", "bcda"], "bacd", {"b": 2}, [0, 2]),
        ("pairs", ["abcd", "acef"], "acbe", {"a": 9, "c": 2, "b": 4, "e": 1}, [4, 3]),
        # At the top, b has the chances 1/9 and 8/9. Only the first has a.
        ("probabilistic", ["ab", "bc"], "ba", {"b": 9, "a": 2}, [3, 8]),
        ("probabilistic", ["ab", "bc"], "ab", {"b": 17}, [9, 8]),
        ("optimized", ["ab", "bc"], "ba", {"b": 2, "a": 3}, [1 + 3, 2 + 1]),
        ("ppm", ["ab", "bc"], "ab", {"b": 3}, [-3, 3]),
        # c opens at position 2, and b is passed over at the top half of the time. a is above that.
        ("ppm", ["abc", "bca"], "abc", {"c": 1}, [-2, -2]),
        ("ppm", ["abc", "bca"], "bca", {"c": 1}, [-2, 2]),
    ],
)
def test_credit(method, inputs, ranking, clicks, earned):
    assert credit(method, inputs, ranking, clicks) == pytest.approx(earned)


def blind(method, *inputs):
    """The any-time intervals after clicks that depend on the position alone."""
    experiment = replay.Experiment({ranking: [*ranking] for ranking in inputs}, method)
    for draws in np.random.default_rng(0).random((6_000, 4)):
        ticket = experiment.next()
        clicked = np.array(ticket.ranking)[draws < [0.4, 0.3, 0.3, 0.25]]
        experiment.report(ticket, dict.fromkeys(clicked, 1))
    return experiment.intervals(anytime=True).select("low", "high").rows()


@pytest.mark.parametrize("method", ["pairs", "probabilistic", "optimized", "ppm"])
@pytest.mark.parametrize("inputs", [("abcd", "bcda"), ("abcd", "cefa"), ("abcd", "bcda", "deab")])
def test_blind_clicks_prefer_no_ranking(method, inputs):
    assert all(low < 0 < high for low, high in blind(method, *inputs[: 2 + (method != "pairs")]))


def test_balanced_prefers_the_ranking_that_has_most_items_one_higher():
    ((_, high),) = blind("balanced", "abcd", "bcda")
    assert high < 0


def test_a_program_without_a_solution_is_relaxed_and_says_so(caplog):
    inputs = ["ab", "ac", "ba"]
    assert optimized.solve(started("optimized", *inputs)[0]).relaxed
    replay.Experiment({ranking: [*ranking] for ranking in inputs}, "optimized")
    assert optimized.RELAXED in caplog.text


@pytest.mark.slow
def test_all_methods_run_or_say_why_not(store):
    flags = {"methods": "all", "repeats": 2, "impressions": 200}
    summary = replay.forecast(store, **flags).summary
    assert [*summary["skipped"]] == ["balanced", "pairs"]
    assert "tdm, probabilistic" in summary["notes"][-1]
    assert [*replay.forecast(store, rankings=2, **flags).summary["methods"]] == [*BUILT_IN]


def test_a_replay_needs_what_the_method_can_show_among_its_candidates():
    inputs = {"old": [*"abc"], "new": [*"bca"]}
    for method in ("balanced", "pairs", "optimized", "probabilistic", "ppm"):
        others = [[*ranking] for ranking in shown(method, "abc", "bca")]
        replay.Experiment(inputs, method, candidates=others)
        with pytest.raises(replay.ReplayError, match="no candidate does"):
            replay.Experiment(inputs, method, candidates=[])
