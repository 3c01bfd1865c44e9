"""Mixing the rankers' lists into one page.

`methods.tdm` and `methods.pairs` are the compiled forms of two of these rules, for simulations. A
test holds both forms to the same rankings and teams.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, zip_longest
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)
#: The items shown and, for each, the number of the ranker that earns its clicks, if any does.
Page = tuple[list[str], list[int | None]]


def continued(lists: Sequence[list[Item]], depth: int) -> list[list[Item]]:
    """Each list, going on with the other lists' items by their best rank, up to `depth` items."""
    if all(len(items) >= depth for items in lists):
        return [*lists]
    by_rank = [item for item in chain.from_iterable(zip_longest(*lists)) if item is not None]
    return [[*dict.fromkeys(items + by_rank)][:depth] for items in lists]


def _could_run_out(lists: Sequence[list[str]], used: set[str], turns: int) -> bool:
    """Whether a ranker may have no item of its own left when its turn comes, among `turns`."""
    for items in lists:
        if len(items) - len(used) < turns:
            left = {*items} - used
            others = {item for other in lists if other is not items for item in other}
            if not left or (len(left) < turns and left <= others):
                return True
    return False


def team_draft(lists: Sequence[list[str]], depth: int, draws: Iterator[float]) -> Page:
    """In each round the rankers take turns in a random order, and each adds its best unused item.

    Once a ranker could run out of items, nobody earns credit any more: it would go to the longer
    list even if users clicked blindly.
    """
    full, teams = continued(lists, depth), len(lists)
    length, is_short = len(full[0]), any(len(items) < depth for items in lists)
    offers, order = [iter(items) for items in full], [*range(teams)]
    page: Page = ([], [])
    used, is_fair = set[str](), True
    for position in range(length):
        turn = position % teams
        if is_short and is_fair and turn == 0:
            is_fair = not _could_run_out(lists, used, min(teams, length - position))
        drawn = turn + int(next(draws) * (teams - turn))
        order[turn], order[drawn] = order[drawn], order[turn]
        offer = offers[order[turn]]
        item = next(offer)
        while item in used:
            item = next(offer)
        used.add(item)
        page[0].append(item)
        page[1].append(order[turn] if is_fair else None)
    return page


def competitive_pairs(lists: Sequence[list[str]], depth: int, draws: Iterator[float]) -> Page:
    """One coin decides who goes first. Each round takes both rankers' best unused item.

    Nobody earns credit for an item that both offer, nor once a ranker has run out of items.
    """
    first, full = int(next(draws) < 0.5), continued(lists, depth)
    items: list[str] = []
    teams: list[int | None] = []
    ranks, used, length = [0, 0], set[str](), len(full[0])
    while len(items) < length:
        for team in (0, 1):
            while full[team][ranks[team]] in used:
                ranks[team] += 1
        one, other = full[first][ranks[first]], full[1 - first][ranks[1 - first]]
        is_fair = ranks[0] < len(lists[0]) and ranks[1] < len(lists[1])
        items += [one] if one == other else [one, other]
        teams += [None] if one == other else [first, 1 - first] if is_fair else [None, None]
        used.update((one, other))
    return items[:length], teams[:length]


def any_ordering(lists: Sequence[list[str]], depth: int, draws: Iterator[float]) -> list[str]:
    """Every ordering of `depth` of the lists' items is equally likely."""
    items = [*dict.fromkeys(chain.from_iterable(lists))]
    for position in range(min(depth, len(items))):
        drawn = position + int(next(draws) * (len(items) - position))
        items[position], items[drawn] = items[drawn], items[position]
    return items[:depth]


def enumerated(
    lists: Sequence[list[str]], top: int, depth: int, draws: Iterator[float]
) -> list[str]:
    """Any ordering of the items that a list has among its first `top`, for those positions. The
    rest follow in the order of one list, which is drawn."""
    page = any_ordering([items[:top] for items in lists], top, draws)
    if top == depth or not lists:
        return page
    return [*dict.fromkeys(page + lists[int(next(draws) * len(lists))])][:depth]


def shuffled(items: Sequence[str], depth: int, draws: Iterator[float]) -> list[str]:
    """Sorted by log(rank) less Gumbel noise, and cut to the depth.

    Each position gets one of the items that are left, with a chance that goes as 1 / rank.
    """
    # That order is the one of rank times an exponential draw.
    keys = [rank * -math.log(1 - next(draws)) for rank in range(1, len(items) + 1)]
    return [item for _, item in sorted(zip(keys, items, strict=True))][:depth]
