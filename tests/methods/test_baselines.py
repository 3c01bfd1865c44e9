"""A/B testing and team draft."""

from collections import Counter

import numpy as np
import pytest

import replay

INPUTS = {"old": ["a", "b", "c"], "new": ["a", "d", "b"]}
DRAFTS = {("a", "d", "b"), ("a", "b", "c"), ("a", "b", "d")}


def test_ab_gives_the_textbook_interval():
    experiment, totals = replay.Experiment(INPUTS, "ab"), {"b": [], "d": []}
    for value in range(400):
        ticket = experiment.next()
        experiment.report(ticket, {"a": value, "b": 1})
        totals[ticket.ranking[1]].append(value + 1)
    old, new = map(np.array, totals.values())
    difference = old.mean() - new.mean()
    reach = 1.959964 * np.sqrt(old.var(ddof=1) / len(old) + new.var(ddof=1) / len(new))
    expected = ("old", "new", difference, difference - reach, difference + reach)
    assert experiment.intervals().row(0) == pytest.approx(expected)
    assert 160 < len(old) < 240


def test_team_draft_drafts_fairly_and_credits_value_to_the_placing_team():
    experiment, shown = replay.Experiment(INPUTS, "tdm"), Counter()
    for _ in range(2000):
        ticket = experiment.next()
        shown[ticket.ranking] += 1
        experiment.report(ticket, {"d": 10} if "d" in ticket.ranking else {})
    # If old starts, new adds d, and either adds b. If new starts, old adds b, and a coin decides.
    assert set(shown) == DRAFTS
    assert shown["a", "d", "b"] == pytest.approx(1000, abs=80)
    assert shown["a", "b", "c"] == pytest.approx(500, abs=70)
    with_d = 2000 - shown["a", "b", "c"]
    assert experiment.estimates() == {"old": 0, "new": pytest.approx(10 * with_d / 2000)}


def test_team_draft_needs_every_draft_among_the_candidates():
    assert replay.Experiment(INPUTS, "tdm", candidates=[*DRAFTS]).next().ranking in DRAFTS
    with pytest.raises(replay.ReplayError, match=r"\['a', 'b', 'd'\]"):
        replay.Experiment(INPUTS, "tdm", candidates=[])
