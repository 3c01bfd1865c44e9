"""How far rankings really depart from the fitted model, beyond sampling noise.

Each group, which is a ranking, has a factor of its own with relative spread τ. Once the model
has absorbed what it can, the groups' residuals fall into independent directions, each of which is

    N(0, noise + information × τ²)

The difference between the log's two halves holds the noise and no misfit. So the noise is measured,
and holds also where one user's clicks or values go together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.special import logsumexp

from replay.arrays import Counts, Floats
from replay.results.study import MisfitSize
from replay.simulation.fitting.effects import EffectCells, Effects, table
from replay.store.index import full_rankings
from replay.system.database import Database

#: A ranking is a group if it has this many impressions, and is among its query's most shown.
LEAST_IMPRESSIONS, MOST_RANKINGS = 4, 100
#: So many rankings measure the misfit well. Those of the compared queries come first.
MOST_GROUPS = 50_000
#: The sizes of τ that are weighed. Half of the prior is on 0, and the rest is exponential.
SIZES = np.append(0.0, np.geomspace(0.002, 1.0, 90))
_PRIOR = np.append(1.0, np.diff(-np.exp(-SIZES / 0.1)))
#: A direction with less information than this is too far from normal to count.
LEAST_INFORMATION = 2.0
#: Where items have few clicks, the measured noise is a few per cent off, even over many groups.
LEAST_DOUBT = 0.03
#: A one-sided test at 5% finds an effect of this many standard errors four times in five.
_FOUND = 2.49


@dataclass(frozen=True)
class Groups:
    """Those whose misfit is measured: each query's repeated rankings."""

    #: SQL for the key of an impression's group, or 0.
    sql: str
    #: Columns `group`, the key, and `block`. A group's number is its row, from 1.
    keys: pl.DataFrame
    #: The numbers of the groups that may be shown, by query and ranking.
    numbers: dict[str, dict[tuple[str, ...], int]]


def of_rankings(db: Database, depth: int) -> Groups:
    """The compared queries are those of the view `wanted`."""
    grouped = db.table(
        f"""SELECT hash(query, ranking) AS "group", hash(query) AS block, query, ranking,
            query IN (SELECT query FROM wanted) AS compared
        FROM {full_rankings(depth)}
        WHERE impressions >= {LEAST_IMPRESSIONS} AND place <= {MOST_RANKINGS}
        QUALIFY compared
            OR row_number() OVER (ORDER BY compared DESC, block, "group") <= {MOST_GROUPS}"""
    )
    found = db.sql(f'FROM {grouped} ORDER BY "group"').pl().with_row_index("number", 1)
    numbers: dict[str, dict[tuple[str, ...], int]] = {}
    for query, ranking, number in found.filter("compared")["query", "ranking", "number"].rows():
        numbers.setdefault(query, {})[tuple(ranking)] = number
    key = f"hash(query, items[:{depth}])"
    sql = f'CASE WHEN {key} IN (SELECT "group" FROM {grouped}) THEN {key} ELSE 0 END::UBIGINT'
    return Groups(sql, found.select("group", "block"), numbers)


@dataclass(frozen=True)
class Misfit:
    #: The posterior probability of each of `SIZES`.
    posterior: Floats
    #: The variance of a group's total, over that which the model expects.
    noise: float
    #: The size of τ below which this log would probably not show it; None if it can show none.
    unseen: float | None

    def quantile(self, share: Any) -> Any:
        found = np.searchsorted(np.cumsum(self.posterior), share)
        return SIZES[np.minimum(found, len(SIZES) - 1)]

    def size(self) -> MisfitSize:
        low, middle, high = self.quantile([0.025, 0.5, 0.975]).round(4).tolist()
        return MisfitSize(middle, low, high, self.unseen)


NONE = Misfit(1.0 * (SIZES == 0), 1.0, 0.0)


def _blocks(block: Counts) -> Iterator[Counts]:
    """The groups of each block, one block to a row, for each size of block."""
    order, sizes = np.argsort(block, stable=True), np.bincount(block)
    for size in np.unique(sizes[sizes > 0]):
        yield order[sizes[block[order]] == size].reshape(-1, size)


def _directions(cells: EffectCells, effects: Effects, block: Counts) -> tuple[Floats, Floats]:
    """Each direction's information, and its squared residual in units of the model's variance."""
    weight, groups = effects.weight[cells.pair], len(block) + 1
    pairs, contexts = len(effects.level), len(effects.log_factor)
    fitted = weight * cells.outcomes * effects.mean(cells.pair, cells.context)
    residual = np.bincount(cells.group, weight * cells.total - fitted, groups)[1:]
    by_pair = table(fitted, cells.group, cells.pair, (groups, pairs))
    precision = effects.shape * effects.level / effects.prior + by_pair.sum(axis=0)
    absorbing = by_pair[1:] @ sparse.diags_array(1 / precision)
    # The levels were fitted with other weights, so they could still absorb a little more.
    pull = np.bincount(cells.pair, weight * cells.total - fitted, pairs)
    residual -= absorbing @ (pull - effects.shape * (effects.level / effects.prior - 1))
    information = (sparse.diags_array(by_pair[1:].sum(axis=1)) - absorbing @ by_pair[1:].T).tocsr()
    by_context = table(fitted, cells.group, cells.context, (groups, contexts))[1:]
    by_context -= absorbing @ table(fitted, cells.pair, cells.context, (pairs, contexts))
    found = [(np.zeros(0), np.zeros(0))]
    for members in _blocks(block):
        rows, columns = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        matrices = information[rows.ravel(), columns.ravel()].reshape(rows.shape)
        links = by_context[members.ravel()].toarray().reshape(*members.shape, contexts)
        sizes, vectors = np.linalg.eigh(matrices - links @ effects.covariance @ links.mT)
        scores, kept = (residual[members][:, None] @ vectors)[:, 0], sizes > LEAST_INFORMATION
        found.append((sizes[kept], scores[kept] ** 2 / sizes[kept]))
    sizes, squares = map(np.concatenate, zip(*found, strict=True))
    return sizes, squares


def _half_differences(cells: EffectCells, effects: Effects, groups: int) -> Floats:
    """By group, the squared difference between its halves, in units of the model's variance."""
    weight, place = effects.weight[cells.pair], 2 * cells.group + cells.half
    fitted = cells.outcomes * effects.mean(cells.pair, cells.context)
    seen, expected = (
        np.bincount(place, weight * sums, 2 * groups + 2).reshape(-1, 2)[1:]
        for sums in (cells.total, fitted)
    )
    kept = expected.min(axis=1) > LEAST_INFORMATION / 2
    seen, expected = seen[kept], expected[kept]
    own_factor = (seen.sum(axis=1) + 10) / (expected.sum(axis=1) + 10)
    return np.diff(seen / expected)[:, 0] ** 2 / (1 / expected).sum(axis=1) / own_factor


def fit_misfit(cells: EffectCells, effects: Effects, block: Counts) -> Misfit:
    """`block` numbers the groups so that those in different blocks share no pair."""
    sizes, squares = _directions(cells, effects, block)
    halves = np.append(_half_differences(cells, effects, len(block)), np.ones(10))
    noise = float(halves.mean())
    sampled = max(halves.std() / noise, 2**0.5) / len(halves) ** 0.5
    doubt = max(sampled, LEAST_DOUBT)
    steps = np.linspace(-3, 3, 1 + 12 * math.ceil(doubt / sampled))
    # Directions of about the same information are weighed together.
    _, band, counts = np.unique(np.round(20 * np.log(sizes)), False, True, True)
    sizes, squares = np.bincount(band, sizes) / counts, np.bincount(band, squares).astype(float)
    variance = noise * np.exp(doubt * steps)[:, None, None] + SIZES[:, None] ** 2 * sizes
    likelihood = -0.5 * (counts * np.log(variance) + squares / variance).sum(axis=2)
    posterior = logsumexp(likelihood - steps[:, None] ** 2 / 2, axis=0) + np.log(_PRIOR)
    shared = (counts @ sizes / noise / 2) ** 2 / (counts.sum() / 2 + doubt**-2)
    information = float(counts @ (sizes / noise) ** 2 / 2 - shared)
    unseen = round((_FOUND / information**0.5) ** 0.5, 4) if information else None
    return Misfit(np.exp(posterior - logsumexp(posterior)), noise, unseen)
