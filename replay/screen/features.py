"""What the models know of a candidate.

Its places in the rankers' lists, the proposals' too, carry what those rankers know of the user.
"""

import numpy as np

from replay.arrays import Counts, Floats
from replay.screen.sample import Sample

#: A user's readiness to click is drawn towards the usual one, as by so many usual clicks.
USUAL_CLICKS = 8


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
