"""Splitting a query's impressions in two, so that no user is in both halves and each candidate has
about half of its impressions in each."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts
from replay.errors import ReplayError
from replay.evaluation.selection.loading import Logged
from replay.methods.compiled import entry

#: So many splits are drawn, at most, to find one with every candidate in both halves.
TRIES = 100


class UserGroups(NamedTuple):
    """The users of one query, sorted so that those who saw rare candidates are dealt first."""

    order: Counts
    #: By place in `order`: that candidate, and where its group ends.
    rarest: Counts
    group_end: Counts
    #: User u has the impressions rows[start[u]:start[u + 1]].
    start: Counts
    rows: Counts
    #: By impression.
    candidate: Counts

    @staticmethod
    def of(logged: Logged) -> "UserGroups":
        sizes = np.diff(logged.start)
        candidate = logged.candidate
        rarity = np.argsort(np.argsort(sizes, stable=True))
        rows = np.lexsort((rarity[candidate], logged.user))
        start = np.flatnonzero(np.append(True, np.diff(logged.user[rows]) != 0))
        rarest = candidate[rows[start]]
        order = np.argsort(rarity[rarest], stable=True)
        groups = rarity[rarest[order]]
        group_end = np.searchsorted(groups, groups, side="right")
        return UserGroups(
            order, rarest[order], group_end, np.append(start, len(rows)), rows, candidate
        )


@entry
def _deal(users: UserGroups, order: Counts, rng: Generator, halves: Counts, sizes: Counts) -> None:
    """In a random order within each group, a user joins the half that has less of its candidate."""
    for place in range(len(order)):
        drawn = place + int(rng.random() * (users.group_end[place] - place))
        user, order[drawn] = order[drawn], order[place]
        lead = sizes[0, users.rarest[place]] - sizes[1, users.rarest[place]]
        half = int(lead > 0 if lead else rng.random() < 0.5)
        for own in range(users.start[user], users.start[user + 1]):
            halves[users.rows[own]] = half
            sizes[half, users.candidate[users.rows[own]]] += 1


def split(users: UserGroups, query: str, rng: Generator) -> tuple[Counts, Counts]:
    """Each impression's half, and the impressions by half and candidate."""
    halves = np.empty(len(users.rows), np.int64)
    for _ in range(TRIES):
        sizes = np.zeros((2, users.candidate[-1] + 1), np.int64)
        _deal(users, users.order.copy(), rng, halves, sizes)
        if sizes.all():
            return halves, sizes
    raise ReplayError(
        f"In query {query!r}, some rankings have too few users to be in both halves of the log. "
        "Raise --min-candidate or --min-impressions, or leave the query out with --where."
    )
