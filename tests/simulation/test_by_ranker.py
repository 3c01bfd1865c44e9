"""`simulate --by ranker`."""

import numpy as np
import pytest

import replay
from tests.in_turn import InTurn


class MeansInTurn(InTurn):
    def estimate(self):
        """Two rankers may give the same ranking, and then share its total."""
        shown = [self.inputs[step % len(self.inputs)] for step in range(1, self.step + 1)]
        return [self.totals[ranking] / max(shown.count(ranking), 1) for ranking in self.inputs]


class Counting:
    """A/B testing over all queries, with one copy."""

    def start(self, inputs, candidates, rng):
        self.rng, self.totals = rng, [[0.0] for _ in inputs]

    def next_query(self, inputs):
        self.inputs = inputs

    def choose(self):
        self.arm = self.rng.integers(len(self.inputs))
        return self.inputs[self.arm]

    def observe(self, ranking, clicked, values):
        self.totals[self.arm].append(sum(values))

    def estimate(self):
        return [np.mean(totals) for totals in self.totals]


@pytest.mark.slow
def test_it_takes_classes_of_both_kinds(public):
    flags = {"by": "ranker", "depth": 5, "repeats": 2, "impressions": 6_000}
    methods = ["ab", "dirv", MeansInTurn(), Counting()]
    results = replay.simulate("letor", public("letor/OHSUMED"), methods=methods, **flags)
    for _, rows in results.shown.drop_nulls("name").group_by("method"):
        assert rows["estimate"].to_list() == pytest.approx(rows["truth"].to_list(), rel=0.12)


def test_letor_by_ranker_estimates_the_mean_over_queries(public):
    flags = {"by": "ranker", "user": "pbm", "repeats": 4, "impressions": 40_000}
    results = replay.simulate("letor", public("letor/OHSUMED"), methods="ips", **flags)
    rows = results.shown.drop_nulls("name")
    assert rows["estimate"].to_list() == pytest.approx(rows["truth"].to_list(), rel=0.02)
    assert results.summary["queries"] == 63
