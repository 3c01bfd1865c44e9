"""Team draft multileaving, with each click's value credited to the team that placed the item.

In each round the input rankings take turns in a random order, and each adds its best item that is
not yet placed. The estimate is credit per impression: it orders rankings, but is not their value.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Flags, Floats, Items
from replay.comparison import Comparison, Impression
from replay.compiled import compiled
from replay.methods.base import Options
from replay.methods.coverage import Top, uncovered
from replay.methods.credit import Credit


class Draft(NamedTuple):
    turns: Items
    placed: Flags


@compiled
class TeamDraft(NamedTuple):
    inputs: Items
    credit: Credit
    scratch: Draft

    def choose(self, impression: Impression, rng: Generator) -> None:
        turns, placed = self.scratch
        teams, depth = self.inputs.shape
        placed[:] = False
        for team in range(teams):
            turns[team] = team
        for position in range(depth):
            turn = position % teams
            drawn = turn + int(rng.random() * (teams - turn))
            turns[turn], turns[drawn] = turns[drawn], turns[turn]
            ranking, rank = self.inputs[turns[turn]], 0
            while placed[ranking[rank]]:
                rank += 1
            placed[ranking[rank]] = True
            impression.items[position] = ranking[rank]
            impression.teams[position] = turns[turn]

    def observe(self, impression: Impression) -> None:
        for position in range(len(impression.items)):
            self.credit.earned[impression.teams[position]] += impression.values[position]
        self.credit.settle(0)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> TeamDraft:
    teams = len(comparison.inputs)
    draft = Draft(np.zeros(teams, np.uint32), np.zeros(len(comparison.items), bool))
    return TeamDraft(comparison.inputs, Credit.empty(teams), draft)


def obstacle(comparison: Comparison) -> str | None:
    inputs = comparison.inputs.tolist()

    def steps(top: Top, rest: frozenset[int]) -> list[tuple[int, frozenset[int]]]:
        waiting = rest or frozenset(range(len(inputs)))
        return [
            (next(i for i in inputs[team] if i not in top), waiting - {team}) for team in waiting
        ]

    return uncovered(comparison, steps, frozenset())
