"""`decomposed` by query, and DIRV's intervals, which rest on the same reasoning."""

import pytest

import replay
from benchmarks.equal import false_alarms
from tests.support import final


def test_a_case_worked_on_paper():
    """Both rankings have a, whose values are 10 and 30. Only the second has b."""
    experiment, seen = replay.Experiment({"one": ["a", "c"], "two": ["a", "b"]}, "decomposed"), {}
    clicks = {"c": [{"a": 10}, {}], "b": [{"a": 30, "b": 8}, {}]}
    while any(clicks.values()):
        ticket = experiment.next()
        if left := clicks[ticket.ranking[1]]:
            experiment.report(ticket, seen.setdefault(ticket.id, left.pop()))
    assert experiment.estimates() == pytest.approx({"one": 20 / 2, "two": (20 + 8) / 2})


@pytest.mark.parametrize("user", ["pbm", "onward"])
@pytest.mark.slow
def test_in_a_shop_they_decide_far_sooner_than_a_b(user):
    flags = {"user": user, "impressions": 40_000, "repeats": 150}
    summary = (results := replay.simulate("shop", methods="ab,decomposed,dirv", **flags)).summary
    quarter = summary["methods"]["ab"]["checkpoints"].index(10_000)
    assert (
        summary["methods"]["decomposed"]["decided"][quarter] >= final(results, "ab", "decided")[0]
    )
    assert all(final(results, m, "coverage")[0] >= 0.91 for m in ("decomposed", "dirv"))
    assert summary["answer"]["method_to_decide"] in ("decomposed", "dirv")


def test_a_method_that_is_often_sure_of_the_wrong_order_is_not_advised():
    results = replay.simulate("ec", user="redundant", methods="ab,decomposed", repeats=100)
    assert final(results, "decomposed", "coverage")[0] < 0.9
    assert results.summary["answer"]["method_to_decide"] is None


@pytest.mark.parametrize(("world", "user"), [("ec", "onward"), ("shop", "pbm")])
def test_equal_rankings_are_seldom_ever_told_apart(world, user):
    found = false_alarms(world, user, ["decomposed", "dirv"], experiments=200, impressions=5_000)
    assert max(found.values()) <= 0.05
