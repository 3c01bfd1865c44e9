"""The impressions that the models learn from, with every item that any ranker offered for them."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from replay.arrays import Counts, Flags, Floats
from replay.live.compare.clicks import FOLDS
from replay.live.compare.scope import Scope
from replay.live.screen.offers import Offers, first_pages
from replay.live.screen.shuffled import another_draw, is_shuffled, reordered
from replay.store.views import ID_DRAW
from replay.system.database import stable_hash

#: A larger log is sampled, since the models' own error soon outweighs chance. The rare kinds of
#: impression, those that were explored or earned something, are sampled apart.
WHOLE_LOG = 80_000
#: By kind: plain, earning, explored, and both.
MOST_OF_A_KIND = np.array([30_000, 25_000, 15_000, 10_000])
#: Users are pooled into so many clusters, for the standard errors.
CLUSTERS = 5_000
#: Positions below this are left out. Lists count down to `LIST_DEPTHS` times the depth.
DEEPEST, LIST_DEPTHS = 30, 2
#: A proposal sorts the logged pages if its lists have this share of the items shown.
SORTS_THE_PAGE = 0.95


class Sample(NamedTuple):
    """A *candidate* is an item that was shown or offered in one impression."""

    #: By impression.
    user: Counts
    cluster: Counts
    is_explored: Flags
    #: The impressions of the log that it stands for, and its weight in a fit.
    stands_for: Floats
    weight: Floats
    #: By impression and position: the candidate, or -1; and what it got.
    shown: Counts
    clicked: Flags
    values: Floats
    #: By ranker, impression and position: the candidate, or -1. A missing list is the control's.
    lists: Counts
    #: By ranker and impression.
    has_list: Flags
    #: By candidate: its impression, its user's fold, and hashes of its item and of its query with
    #: that item.
    page: Counts
    fold: Counts
    item: Any
    pair: Any
    #: Whether the log's order is wholly random.
    shuffles: bool

    @property
    def depth(self) -> int:
        return self.shown.shape[1]

    def for_proposal(self, ranker: int) -> "Sample":
        """Of a wholly random log: the sample with the control's lists and this proposal's alone.

        A proposal that sorts each page has no place for the items of another page, and the log
        cannot show what that lack means. So the control then shows the page's own items.
        """
        lists, is_item = self.lists[[0, ranker]], self.shown >= 0
        is_listed = (self.shown[:, :, None] == lists[1, :, None]).any(axis=2)
        if is_listed[is_item].mean() >= SORTS_THE_PAGE:
            lists[0, :, : self.depth] = reordered(self.shown, is_item)
        return self._replace(lists=lists, has_list=self.has_list[[0, ranker]])

    def slots(self) -> Counts:
        """Positions are numbered once, and then again for where they lie below a click."""
        is_below = self.clicked.cumsum(axis=1) > self.clicked
        return is_below * self.depth + np.arange(self.depth)

    def click_rates(self) -> Floats:
        """By slot."""
        weights = (self.stands_for[:, None] * (self.shown >= 0)).ravel()
        slots, count = self.slots().ravel(), 2 * self.depth
        clicks = np.bincount(slots, weights * self.clicked.ravel(), count)
        return clicks / np.maximum(np.bincount(slots, weights, count), 1)


def _padded(column: pa.ChunkedArray, width: int, empty: Any) -> Any:
    lists = column.combine_chunks()
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    flat = lists.flatten().fill_null(empty).to_numpy(zero_copy_only=False)
    table = np.full((len(lists), width), empty, flat.dtype)
    table[np.arange(width) < lengths[:, None]] = flat
    return table


def _numbered(hashes: Any) -> tuple[Counts, Counts, Any]:
    """`hashes` has a row for each impression, with 0 for no item. Returns the candidate of each
    entry, and each candidate's impression and hash."""
    order = np.argsort(hashes, axis=1)
    ordered = np.take_along_axis(hashes, order, axis=1)
    is_new = ordered != 0
    is_new[:, 1:] &= ordered[:, 1:] != ordered[:, :-1]
    numbers = np.where(ordered != 0, is_new.cumsum(dtype=np.int32).reshape(order.shape) - 1, -1)
    candidates = np.empty_like(numbers)
    np.put_along_axis(candidates, order, numbers, axis=1)
    return candidates, np.nonzero(is_new)[0], ordered[is_new]


def _chosen(scope: Scope, offers: Offers, values: str) -> tuple[str, Floats]:
    """The sampled rows, and the share of each kind that they are."""
    earned = f"coalesce(list_sum({values}) <> 0, false)"
    kind = f"{earned}::INT + 2 * {offers.is_explored}::INT"
    rows = f"(SELECT *, {kind} AS __kind FROM {first_pages(scope)})"
    sizes = np.zeros(len(MOST_OF_A_KIND))
    for number, count in scope.db.rows(f"SELECT __kind, count(*) FROM {rows} GROUP BY 1"):
        sizes[number] = count
    rates = np.minimum(MOST_OF_A_KIND / np.maximum(sizes, 1), 1.0)
    if sizes.sum() <= WHOLE_LOG:
        rates[:] = 1.0
    draw = stable_hash("'sample ' || impression")
    drawn = f"{draw} / 2**64 <= ({rates.tolist()}::DOUBLE[])[__kind + 1]"
    return scope.db.table(f"FROM {rows} WHERE {drawn}"), rates


def load_sample(scope: Scope, offers: Offers, values: str) -> Sample | None:
    """Of the impressions that have every live ranker's list. `values` is SQL for the metric."""
    rows, rates = _chosen(scope, offers, values)
    depth = min(scope.db.value(f"SELECT max(len(items)) FROM {rows}") or 1, DEEPEST)
    width = LIST_DEPTHS * depth
    lists = ", ".join(
        f"list_transform(__list{n}[:{width}], lambda item: hash(item) | 1) AS list{n}"
        for n in range(len(offers.names))
    )
    is_known = " AND ".join(f"__list{n} NOT NULL" for n in range(len(offers.live)))
    found = scope.db.sql(
        f"""SELECT __unit AS unit, __kind AS kind, hash(query) AS query,
            list_transform(items[:{depth}], lambda item: hash(item) | 1) AS shown,
            clicked[:{depth}] AS clicked, ({values})[:{depth}]::DOUBLE[] AS amounts, {lists}
        FROM {offers.joined(scope, rows)} WHERE {is_known} ORDER BY {ID_DRAW}"""
    ).to_arrow_table()
    if not len(found):
        return None
    offered = [found[f"list{n}"] for n in range(len(offers.names))]
    longest = max(pc.max(pc.list_value_length(column)).as_py() or 0 for column in offered)
    width = max(longest, depth)
    hashes = [_padded(found["shown"], depth, 0), *(_padded(one, width, 0) for one in offered)]
    shown, control, *proposed = hashes
    query = found["query"].to_numpy()
    shows_its_list = len(offers.live) == 1 and (shown == control[:, :depth]).all()
    if shuffles := bool(shows_its_list and is_shuffled(shown, query, proposed)):
        control[:, :depth] = another_draw(shown, query)
        control[:, depth:] = 0
    candidates, impression, item = _numbered(np.hstack(hashes))
    unit, kind = found["unit"].to_numpy(), found["kind"].to_numpy()
    has_list = np.array([np.asarray(column.is_valid()) for column in offered])
    by_ranker = candidates[:, depth:].reshape(len(found), -1, width).swapaxes(0, 1)
    return Sample(
        user=np.unique(unit, return_inverse=True)[1],
        cluster=(unit % CLUSTERS).astype(int),
        is_explored=kind >= 2,
        stands_for=1 / rates[kind],
        # Exploring does not depend on any outcome, so a fit need not undo its sampling.
        weight=rates[kind & 2] / rates[kind],
        shown=candidates[:, :depth],
        clicked=_padded(found["clicked"], depth, False),
        values=_padded(found["amounts"], depth, 0.0),
        lists=np.where(has_list[:, :, None], by_ranker, by_ranker[0]),
        has_list=has_list,
        page=impression,
        fold=(unit % FOLDS).astype(int)[impression],
        item=item,
        pair=item ^ query[impression],
        shuffles=shuffles,
    )
