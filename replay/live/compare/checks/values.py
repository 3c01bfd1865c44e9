"""`values`: whether the rankers' values were logged alike."""

from collections.abc import Iterator
from functools import partial
from itertools import permutations

import numpy as np
from scipy.special import bdtrc, ndtri

from replay.live.compare.checks.base import Check
from replay.live.compare.checks.split import SPLIT_LEVEL
from replay.live.compare.days import POOLS
from replay.live.compare.evidence import Evidence, Failure, Finding
from replay.live.compare.metrics.base import Metric
from replay.live.compare.metrics.clicks import ImportedValue
from replay.live.compare.metrics.kept import KeptNumber
from replay.live.compare.metrics.orders import NetRevenue, TotalRevenue
from replay.live.compare.totals import arm_of, orders_in_test, total_column
from replay.stats.cells import Cells
from replay.store.manifest import CLICKS, filled_column
from replay.store.orders import IS_ORDERED
from replay.system.database import name as quoted

#: Shares of filled-in values that are closer than this cannot matter.
LEAST_GAP = 0.001
#: Where every ranker lacks more than this share, an empty cell is how the log writes "no sale".
MOSTLY_EMPTY = 0.5
#: Values are far off at this many times the usual one. Units differ by 100 or 1,000.
FAR = 100
#: A heavy tail has far values too. But it thins out with distance, and is never this many times
#: as thick under one ranker.
THICKER = 4


def _deciding(evidence: Evidence) -> list[Metric]:
    """The metrics that the answer or a limit rests on, or whose parts it does."""
    scope = evidence.scope
    deciding = [scope.first, *scope.limited, *filter(None, [scope.asked.get(TotalRevenue.name)])]
    found = [(one,) if isinstance(one, KeptNumber) else one.parts for one in deciding]
    return [*{part.name: part for parts in found for part in parts}.values()]


def _filled_counts(evidence: Evidence, metric: Metric) -> str | None:
    """SQL for rows with a `unit`, a `ranker`, their `values`, and how many were `filled` in."""
    scope, store = evidence.scope, evidence.scope.store
    if isinstance(metric, TotalRevenue | NetRevenue) or metric.name in scope.credited:
        if not store.orders or "filled" not in scope.db.sql("FROM orders").columns:
            return None
        orders = orders_in_test(scope, evidence.test.by_user)
        return f"""SELECT unit, ranker, 1 AS "values", filled::INT AS filled
            FROM ({orders}) WHERE {IS_ORDERED}"""
    if metric.name not in store.filled:
        return None
    return f"""SELECT __unit AS unit, ranker, list_count({quoted(metric.name)}) AS "values",
        {quoted(filled_column(metric.name))} AS filled FROM {scope.test}"""


def _unequally_filled(evidence: Evidence, metric: Metric) -> str | None:
    names, control = evidence.log.names, evidence.log.control
    if not evidence.scope.store.counts["filled_values"]:
        return None
    if (rows := _filled_counts(evidence, metric)) is None:
        return None
    unit, arm, values, filled = evidence.scope.db.arrays(
        f"""SELECT (unit % {POOLS})::BIGINT AS unit, {arm_of(names)} AS arm,
            sum("values")::DOUBLE, coalesce(sum(filled), 0)::DOUBLE
        FROM ({rows}) WHERE {arm_of(names)} NOT NULL GROUP BY 1, 2 ORDER BY 1, 2"""
    ).values()
    if not filled.any():
        return None
    shares = Cells(len(names), unit, arm.astype(int), values, values, {}).arm_means(filled, values)
    reach = ndtri(1 - SPLIT_LEVEL / 2 / len(evidence.log.challengers))
    for ranker in evidence.log.challengers:
        own, usual = shares.values[[ranker, control]]
        matters = abs(own - usual) > LEAST_GAP and min(own, usual) < MOSTLY_EMPTY
        if matters and abs(shares.z(ranker, control)) > reach:
            return (
                f"--missing filled in {own:.1%} of the values of {metric.name} under "
                f"{names[ranker]}, and {usual:.1%} under {names[control]}. Find out why values "
                "were lost, or leave those devices out with --where. If an empty cell means 0, "
                "write it so with `import --sql`."
            )
    return None


def _typical_values(evidence: Evidence, metric: Metric) -> str | None:
    """SQL for each user's `arm`, and the `size` of their mean value as a power of ten."""
    column = partial(total_column, evidence.scope)
    if isinstance(metric, KeptNumber):
        total, count = (column(part.name) for part in metric.parts)
    elif isinstance(metric, ImportedValue):
        total, count = column(metric.name), column(CLICKS)
    elif isinstance(metric, TotalRevenue | NetRevenue):
        total, count = column(metric.name), "1"
    else:
        return None
    return f"""SELECT arm, log10({total} / {count}) AS size FROM {evidence.test.compared}
        WHERE {total} > 0 AND {count} > 0"""


def _clusters(evidence: Evidence, rows: str) -> Iterator[tuple[int, int, float, int]]:
    """Each ranker with a cluster of far values that another lacks; that other; the cluster's
    share of the users; and 1 if its values are larger, else -1."""
    arm, size, users = evidence.scope.db.arrays(
        f"SELECT arm, round(size, 1), count(*) FROM ({rows}) GROUP BY ALL ORDER BY ALL"
    ).values()
    arms = np.unique(arm).tolist()
    for one, other in permutations(arms, 2):
        own, others = users * (arm == one), users * (arm == other)
        median = size[np.searchsorted(others.cumsum(), others.sum() / 2)]
        for side in (1, -1):
            factor = 10 ** (side * (size - median))
            far, usual = int(own @ (factor >= FAR)), int(others @ (factor >= FAR))
            by_chance = bdtrc(far - 1, far + usual, own.sum() / (own + others).sum()) if far else 1
            is_thicker = far / own.sum() > THICKER * usual / others.sum()
            stands_apart = own @ (factor >= 4 * FAR) > far / 2
            if by_chance < SPLIT_LEVEL / len(arms) ** 2 and (is_thicker or stands_apart):
                yield one, other, far / own.sum(), side


def _in_another_unit(evidence: Evidence, metric: Metric) -> str | None:
    names, rows = evidence.log.names, _typical_values(evidence, metric)
    # A ranker whose values are all far off is found from either side. The larger values tell more.
    clusters = sorted(_clusters(evidence, rows), key=lambda found: -found[3]) if rows else []
    if not clusters:
        return None
    one, other, share, side = clusters[0]
    return (
        f"{share:.0%} of the users of {names[one]} have values of {metric.name} that are over "
        f"{FAR} times {'larger' if side > 0 else 'smaller'} than is usual under {names[other]}, as "
        "if in another unit. Convert them with `import --sql`, or leave those devices out with "
        "--where."
    )


class ValuesCheck(Check):
    name = "values"
    failure = Failure.INVALIDATES
    doubt = "the rankers' values were not logged alike"

    def test(self, evidence: Evidence) -> Finding | None:
        for metric in _deciding(evidence):
            if fault := _unequally_filled(evidence, metric) or _in_another_unit(evidence, metric):
                return self.failed(fault)
        return self.passed("The rankers' values look as if they were logged alike.")
