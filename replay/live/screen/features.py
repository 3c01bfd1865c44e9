"""What the models know of a candidate: its item's appeal and worth, and its places in the lists.

A user's scores come from the other folds of the users, so that a fit cannot see its own outcomes.
The places, the proposals' too, carry what those rankers know of the user.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from replay.arrays import Counts, Flags, Floats
from replay.live.compare.clicks import FOLDS
from replay.live.compare.scope import Scope
from replay.live.screen.offers import first_pages
from replay.live.screen.sample import Sample

#: An item is scored for each query too, if it is offered that often for it on average.
LEAST_OFFERS = 20
#: A user's readiness to click is drawn towards the usual one, as by so many usual clicks.
USUAL_CLICKS = 8


class ItemScores(NamedTuple):
    #: By candidate and score. Each is the log of a ratio to what is usual.
    columns: Floats
    #: By candidate: whether the log ever showed its item.
    was_shown: Flags


def _sums(scope: Scope, sample: Sample, values: str, key: str, wanted: Any) -> Floats:
    """By kind of sum, key and fold: times shown, clicks expected, clicks, values, their squares."""
    depth = sample.depth
    scope.db.register("__wanted", pa.table({"key": wanted, "row": np.arange(len(wanted))}))
    rows = f"""SELECT query, __unit % {FOLDS} AS fold, list_position(clicked, true) AS first_click,
            unnest(items[:{depth}]) AS item, unnest(({values})[:{depth}]) AS value,
            unnest(range(1, least(len(items), {depth}) + 1)) AS position
        FROM {first_pages(scope)}"""
    slot = f"position + if(position > first_click, {depth}, 0)"
    rates = f"{sample.click_rates().tolist()}::DECIMAL(18, 9)[]"
    found = scope.db.arrays(
        f"""SELECT row, fold::BIGINT AS fold, shown, expected, clicks, total, squares FROM (
            SELECT {key} AS key, fold, count(*) AS shown, count(value) AS clicks,
                sum(({rates})[{slot}])::DOUBLE AS expected,
                coalesce(fsum(value), 0) AS total, coalesce(fsum(value**2), 0) AS squares
            FROM ({rows}) GROUP BY 1, 2) JOIN __wanted USING (key)"""
    )
    scope.db.connection.unregister("__wanted")
    row, fold, *columns = found.values()
    sums = np.zeros((len(columns), len(wanted), FOLDS))
    sums[:, row, fold] = columns
    return sums


def _shrunk(amounts: Floats, sizes: Floats, noise: float) -> Floats:
    """By key and fold: the log of amounts over sizes in the other folds, drawn towards 1 by as
    much as the keys' scatter is `noise`, the variance of an amount of size 1."""
    amount, size = amounts.sum(axis=1, keepdims=True), sizes.sum(axis=1, keepdims=True)
    excess = ((amount - size) ** 2).sum() - noise * size.sum()
    prior = max(noise / max(excess / max((size**2).sum(), 1e-9), 0.01), 0.1)
    return np.log((amount - amounts + prior) / (size - sizes + prior))


def _scores(sums: Floats) -> list[Floats]:
    _, expected, clicks, total, squares = sums
    mean = total.sum() / max(clicks.sum(), 1) or 1.0
    of_key = clicks.sum(axis=1)
    within = squares.sum() - (total.sum(axis=1) ** 2 / np.maximum(of_key, 1)).sum()
    noise = max(within, 0.0) / max(clicks.sum() - np.count_nonzero(of_key), 1) / mean**2
    return [_shrunk(clicks, expected, 1.0), _shrunk(total / mean, clicks, noise)]


def item_scores(scope: Scope, sample: Sample, values: str) -> ItemScores:
    items, of_item = np.unique(sample.item, return_inverse=True)
    sums = _sums(scope, sample, values, "hash(item) | 1", items)
    columns = [score[of_item, sample.fold] for score in _scores(sums)]
    pairs, of_pair = np.unique(sample.pair, return_inverse=True)
    offers = len(sample.pair) * sample.stands_for.mean()
    if len(items) < len(pairs) <= offers / LEAST_OFFERS:
        by_query = _sums(scope, sample, values, "xor(hash(item) | 1, hash(query))", pairs)
        columns += [score[of_pair, sample.fold] for score in _scores(by_query)]
    return ItemScores(np.column_stack(columns), sums[0].any(axis=1)[of_item])


def places_of(sample: Sample) -> Counts:
    """By candidate and ranker: its position from 0, or the lists' width if it is absent."""
    rankers, _, width = sample.lists.shape
    places = np.full((len(sample.item) + 1, rankers), width)
    for ranker, lists in enumerate(sample.lists):
        for position in reversed(range(width)):
            places[lists[:, position], ranker] = position
    return places[:-1]


def _readiness(sample: Sample) -> Floats:
    """By impression: the log of its user's clicks over the usual ones, on their other pages."""
    usual = sample.click_rates()[sample.slots()] * (sample.shown >= 0)

    def on_other_pages(by_position: Floats) -> Floats:
        own = by_position.sum(axis=1) * sample.stands_for
        return np.bincount(sample.user, own)[sample.user] - own + USUAL_CLICKS

    return np.log(on_other_pages(sample.clicked.astype(float)) / on_other_pages(usual))


def features_of(sample: Sample, scores: Floats, places: Counts, live: int) -> Floats:
    """By candidate, with a last row of zeros for an empty position. The scores come first."""
    width = sample.lists.shape[2]
    scores, place = scores.astype(np.float32), places.astype(np.float32)
    log_place = np.log1p(place)
    offered = sample.lists[0]
    of_page = np.einsum("ips,ip->is", scores[offered], offered >= 0) / width
    about_page = np.column_stack([of_page, _readiness(sample)]).astype(np.float32)
    # What the others say of an item means more where the live rankers think little of it.
    live_place = log_place[:, :live].mean(axis=1, keepdims=True)
    weighed = (live_place - live_place.mean()) * np.hstack([scores, log_place[:, live:]])
    columns = np.hstack(
        [scores, log_place, 2 * place / width, places == width, about_page[sample.page], weighed]
    )
    columns -= columns.mean(axis=0, dtype=float).astype(np.float32)
    return np.vstack([columns, np.zeros_like(columns[0])])
