"""Team draft multileaving, with each click's value credited to the team that placed the item.

In each round the input rankings take turns in a random order, and each adds its best item that is
not yet placed. The estimate is credit per impression: it orders rankings, but is not their value.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.comparison import Comparison, Flags, Floats, Impression, Items, Ranking
from replay.compiled import compiled
from replay.methods.base import Options


class Draft(NamedTuple):
    turns: Items
    placed: Flags


@compiled
class TeamDraft(NamedTuple):
    inputs: Items
    credit: Floats
    impressions: Floats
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
        self.impressions[0] += 1
        for position in range(len(impression.items)):
            self.credit[impression.teams[position]] += impression.values[position]

    def estimate(self, values: Floats, variances: Floats) -> None:
        for team in range(len(values)):
            values[team] = self.credit[team] / max(self.impressions[0], 1.0)


def start(comparison: Comparison, options: Options) -> TeamDraft:
    teams = len(comparison.inputs)
    draft = Draft(np.zeros(teams, np.uint32), np.zeros(len(comparison.items), bool))
    return TeamDraft(comparison.inputs, np.zeros(teams), np.zeros(1), draft)


def uncovered_draft(comparison: Comparison) -> str | None:
    """Name the start of a draft that no candidate has, if there is one."""
    if comparison.free:
        return None
    inputs = [comparison.named(ranking) for ranking in comparison.inputs]
    everyone = frozenset(range(len(inputs)))
    drafts: set[tuple[Ranking, frozenset[int]]] = {((), everyone)}
    for length in range(1, comparison.depth + 1):
        drafts = {
            ((*top, next(item for item in inputs[team] if item not in top)), waiting - {team})
            for top, rest in drafts
            for waiting in [rest or everyone]
            for team in waiting
        }
        covered = {ranking[:length] for ranking in comparison.candidate_set}
        if absent := {top for top, _ in drafts} - covered:
            return f"it can draft a ranking that starts {list(min(absent))}, and no candidate does"
    return None
