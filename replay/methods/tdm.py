"""Team draft multileaving, with each click's value credited to the team that placed the item.

In each round the input rankings take turns in a random order, and each adds its best item that is
not yet placed. The estimate is credit per impression: it orders rankings, but is not their value.

Once a short ranking could run out of items of its own, nobody earns credit any more: it would go to
the longer ranking even if users clicked blindly. `mixing.team_draft` is the same rule, for `Trial`.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts, Flags, Floats, Items
from replay.methods.base import Options
from replay.methods.comparison import Comparison, Impression
from replay.methods.compiled import compiled
from replay.methods.coverage import Top, uncovered
from replay.methods.credit import MeanCredit
from replay.methods.full_pages import own_lengths


class Draft(NamedTuple):
    turns: Items
    placed: Flags
    #: By input ranking, how many items are its own. By item, how many rankings have it as theirs.
    lengths: Counts
    owners: Counts


@compiled
class TeamDraft(NamedTuple):
    inputs: Items
    credit: MeanCredit
    scratch: Draft

    def choose(self, impression: Impression, rng: Generator) -> None:
        turns, placed = self.scratch.turns, self.scratch.placed
        teams, depth = self.inputs.shape
        placed[:] = False
        for team in range(teams):
            turns[team] = team
        is_fair = True
        for position in range(depth):
            turn = position % teams
            if turn == 0 and is_fair:
                is_fair = not self.could_run_out(position)
            drawn = turn + int(rng.random() * (teams - turn))
            turns[turn], turns[drawn] = turns[drawn], turns[turn]
            ranking, rank = self.inputs[turns[turn]], 0
            while placed[ranking[rank]]:
                rank += 1
            placed[ranking[rank]] = True
            impression.items[position] = ranking[rank]
            impression.teams[position] = turns[turn] if is_fair else teams

    def could_run_out(self, position: int) -> bool:
        """Whether a ranking may have no item of its own left at its turn in this round."""
        draft = self.scratch
        teams, depth = self.inputs.shape
        for team in range(teams):
            if draft.lengths[team] == depth:
                continue
            left = alone = 0
            for rank in range(draft.lengths[team]):
                item = self.inputs[team, rank]
                if not draft.placed[item]:
                    left += 1
                    alone += draft.owners[item] == 1
            if left == 0 or (alone == 0 and left < self.turns_left(position)):
                return True
        return False

    def turns_left(self, position: int) -> int:
        """In the round that begins here. It is cut short where the page or the items end."""
        items = 0
        for owners in self.scratch.owners:
            items += owners > 0
        return min(len(self.inputs), min(items, self.inputs.shape[1]) - position)

    def observe(self, impression: Impression) -> None:
        self.credit.pay_teams(impression)

    def estimate(self, values: Floats, variances: Floats) -> None:
        self.credit.estimate(values, variances)


def start(comparison: Comparison, options: Options) -> TeamDraft:
    teams, items = len(comparison.inputs), len(comparison.items)
    lengths = own_lengths(comparison)
    own = comparison.inputs[np.arange(comparison.depth) < lengths[:, None]]
    owners = np.bincount(own, minlength=items)
    draft = Draft(np.zeros(teams, np.uint32), np.zeros(items, bool), lengths, owners)
    return TeamDraft(comparison.inputs, MeanCredit.empty(teams), draft)


def obstacle(comparison: Comparison) -> str | None:
    inputs = comparison.inputs.tolist()

    def steps(top: Top, rest: frozenset[int]) -> list[tuple[int, frozenset[int]]]:
        waiting = rest or frozenset(range(len(inputs)))
        return [
            (next(i for i in inputs[team] if i not in top), waiting - {team}) for team in waiting
        ]

    return uncovered(comparison, steps, frozenset())
