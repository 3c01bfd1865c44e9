"""One query's result: its rankings' estimates, and whether the leader is significantly best."""

import math
from dataclasses import replace

import numpy as np

from replay.arrays import Counts
from replay.live.compare.by_query.impressions import ImpressionArrays, LoggedQuery
from replay.live.compare.by_query.periods import counts_by_period, periods_of, weights_for_pair
from replay.methods.base import Recipe
from replay.methods.site_prior import Site
from replay.methods.sums import Estimates, Sums
from replay.results.readout import QueryResult
from replay.stats.assignment import BY_USER, Returns, design_effect
from replay.stats.decisions import sequential_lead

#: Intervals hold at every look, and are narrowest for their kind at this many impressions.
PLANNED_IMPRESSIONS = 10_000


def widened(found: ImpressionArrays, estimates: Estimates, period: Counts) -> Estimates:
    """The estimates of a method that took each impression for a new user's, on a day like any.

    Their variances grow by the design effect of the users who return, and by what it costs to
    compare the input rankings within periods.
    """
    count = len(estimates.values)
    counts = counts_by_period(found, period, count + 1)[:, :count, None]
    pooled = counts.sum(axis=0, keepdims=True)
    within, overall = (
        (one * one.swapaxes(1, 2) / (one + one.swapaxes(1, 2)).clip(1)).sum(axis=0)
        for one in (counts, pooled)
    )
    factor = (overall + 1) / (within + 1)
    factor *= design_effect(found.values.sum(axis=1), found.shown.astype(int), found.unit)
    return estimates._replace(variances=estimates.variances * factor)


def from_sums(recipe: Recipe, logged: LoggedQuery, site: Site | None) -> Estimates:
    """The estimates from the impressions of the input rankings, compared within each period.

    In a test with several periods, only the variances of the leader's differences are known.
    """
    assert recipe.from_sums is not None
    found, count, read = logged.of_inputs, len(logged.names), recipe.from_sums
    comparison, shown = replace(logged.comparison, site=site), found.shown.astype(int)
    by_user = Returns.of(found.unit, shown).assignment == BY_USER
    factor = 1.0 if by_user else design_effect(found.values.sum(axis=1), shown, found.unit)
    period = periods_of(found)
    if not period.any():
        values, variances = read(comparison, found.sums(count, by_user))
        return Estimates(values, factor * variances)
    counts, every = counts_by_period(found, period, count), np.arange(count)

    def against(one: int) -> Estimates:
        weights = (weights_for_pair(counts, one, other)[period, shown] for other in range(count))
        tests = Sums(np.array([found.sums(count, by_user, own).products for own in weights]))
        values, variances = read(comparison, tests)
        known = np.full((count, count), np.inf)
        known[one] = known[:, one] = factor * variances[every, one, every]
        return Estimates(values[one, one] + values[every, every] - values[every, one], known)

    estimates = against(most_shown := int(counts.sum(axis=0).argmax()))
    leader = int(estimates.values.argmax())
    return estimates if leader == most_shown else against(leader)


def result_of(logged: LoggedQuery, label: str, impressions: int, found: Estimates) -> QueryResult:
    names, values = logged.names, found.values
    others = np.argsort(-values, stable=True)[1:]
    best, margins, is_significant = sequential_lead(*found, impressions, PLANNED_IMPRESSIONS)
    if not logged.keeps_to_lists:
        margins[:] = np.inf
    lead, margin = float(values[best] - values[others[0]]), float(margins[others[0]])
    return QueryResult(
        query=label,
        impressions=impressions,
        estimates={
            name: float(value) for same, value in zip(names, values, strict=True) for name in same
        },
        leader=names[best][0],
        lead=lead,
        low=lead - margin if math.isfinite(margin) else None,
        high=lead + margin if math.isfinite(margin) else None,
        is_sure=len(names[best]) == 1 and is_significant and logged.keeps_to_lists,
    )
