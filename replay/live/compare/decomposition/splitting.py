"""The rows of `parts`. They describe the answer, and never change it."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from replay.arrays import Floats
from replay.live.compare.decomposition.amounts import Amounts, Breakdown
from replay.live.compare.decomposition.shares import Means, Shares, factor_shares
from replay.live.compare.evidence import Evidence
from replay.live.compare.metrics import find_metric
from replay.live.compare.metrics.base import ClickMetric, Metric, Ratio, UserMetric
from replay.live.compare.metrics.orders import NetRevenue, TotalRevenue, order_value
from replay.results.readout import ELSEWHERE, PER_USER, REST, Part
from replay.stats.confidence import Confidence
from replay.store.manifest import CLICKS


def _located(evidence: Evidence) -> Metric | None:
    """What of the answer's metric belongs to an impression."""
    metric, store = evidence.scope.first.parts[0], evidence.scope.store
    if isinstance(metric, TotalRevenue | NetRevenue):
        return find_metric(store, order_value(store))
    return None if isinstance(metric, UserMetric) else metric


def _chain(evidence: Evidence, metric: Metric, earning: Floats, worth: Floats) -> dict[str, Floats]:
    """By factor, what it counts. Each is taken over the one before."""
    cells = evidence.log.cells
    chain = {"impressions": cells.impressions} if evidence.per == PER_USER else {}
    chain["clicks"] = cells.totals[CLICKS]
    if metric.name in evidence.scope.credited:
        return chain | {"conversion": earning, "order_value": worth}
    return chain | {"value": worth}


def _own(split: Breakdown, ranker: int, worth: Floats) -> tuple[list[str], sparse.csr_array]:
    """A ranker's parts, which add up to `worth`."""
    if split.picked is None:
        return split.names, split.amounts.tocsr()
    names = split.picked[ranker]
    amounts = split.amounts[:, [*map(split.names.index, names)]]
    rest = sparse.csc_array((worth - amounts.sum(axis=1))[:, None])
    return [*names, REST], sparse.hstack([amounts, rest], format="csr")


def _rows(
    evidence: Evidence, by: str, ranker: int, names: list[str], shares: Shares, searched: int
) -> Iterator[Part]:
    log = evidence.log
    reach = Confidence(log.cells, len(log.names), parts=searched).reach(ranker, log.control)
    for name, lift, error in zip(names, *(one.tolist() for one in shares), strict=True):
        if evidence.lacks or not np.isfinite(reach):
            yield Part(by, name, log.names[ranker], lift, None, None)
        else:
            margin = max(reach * error, 1e-12)  # What only rounding sets apart is equal.
            yield Part(by, name, log.names[ranker], lift, lift - margin, lift + margin)


def split_lift(evidence: Evidence) -> tuple[list[Part], dict[str, dict[str, list[str]]]]:
    """The parts, the leader's first, and the rankers' lists for the queries among them.

    Each `by` has an equal share of the chance of error, and divides it among all that it searched.
    """
    log, first, metric = evidence.log, evidence.scope.first, _located(evidence)
    means = Means(log.cells, *log.sums(first.name, evidence.per), log.control)
    if metric is None or means.base == 0:
        return [], {}
    amounts, of_clicks = Amounts(evidence.test, metric, means), isinstance(metric, ClickMetric)
    earning, worth = amounts.by_cell()
    has_elsewhere = metric.name != first.parts[0].name
    worth = worth if has_elsewhere else means.totals
    splits = {"position": amounts.by_position()} if of_clicks else {}
    if amounts.queries > 2:
        splits["popularity"] = amounts.by_popularity()
    if amounts.queries > 1:
        splits["query"] = amounts.by_largest("query")
    if of_clicks:
        splits["item"] = amounts.by_largest("item")
    has_factors = of_clicks and not isinstance(first, Ratio)
    chain, parts = _chain(evidence, metric, earning, worth), list[Part]()
    for ranker in sorted(log.challengers, key=lambda ranker: ranker != evidence.leader):
        found: dict[str, tuple[list[str], Shares, int]] = {}
        if has_factors:
            shares = factor_shares(means, [means.sizes, *chain.values()], ranker)
            found["factor"] = [*chain], shares, len(chain)
        for by, split in splits.items():
            names, own = _own(split, ranker, worth)
            found[by] = names, means.shares(own, ranker), split.searched
        if has_elsewhere:
            elsewhere = means.shares(sparse.csr_array((means.totals - worth)[:, None]), ranker)
        for by, (names, shares, searched) in found.items():
            searched = (searched + has_elsewhere) * len(found)
            parts += _rows(evidence, by, ranker, names, shares, searched)
            if has_elsewhere:
                parts += _rows(evidence, by, ranker, [ELSEWHERE], elsewhere, searched)
    return parts, amounts.most_shown(splits["query"].names) if "query" in splits else {}
