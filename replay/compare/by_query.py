"""`compare --by query`: feeding each query's logged impressions to a method.

The method then says which input ranking is best, and what to show next.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from replay.arrays import Flags, Floats, Items
from replay.compare.scope import Scope
from replay.compare.verdict import with_missing
from replay.errors import ReplayError, check_choice, check_unused
from replay.ingest.formats.tables import Data
from replay.ingest.named_lists import rankers_lists
from replay.levels import LEVEL
from replay.methods.base import Options, Recipe
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import BLANK, Comparison, Impression, filled
from replay.methods.compiled import entry
from replay.notices import counted
from replay.results.readout import QueryReadout, QueryResult, Status, Verdict
from replay.serving.schedule import Entry, schedule_bytes
from replay.stats.intervals import anytime_reach
from replay.store.lists import QueryLists, query_lists
from replay.store.manifest import LATER_PAGE
from replay.store.views import ID_DRAW
from replay.system.grouping import whole_groups

#: Intervals hold at every look, and are narrowest for their kind at this many impressions.
PLANNED_IMPRESSIONS = 10_000
#: A schedule plans half as many impressions as the query has had, within these bounds.
LEAST_PLANNED, MOST_PLANNED = 100, 20_000
#: Besides the input rankings, a schedule holds a sample of so many of the method's choices.
MOST_MIXED = 200


_ASSUMES = {
    "ab": "It assumes nothing about users.",
    "contrast": "contrast trusts its model of users only as far as the log bears it out.",
}
_BY_ITEM = "This assumes that a click's value depends on its item alone."


class Logged(NamedTuple):
    """One query's impressions, by impression and position."""

    items: Items
    clicked: Flags
    values: Floats
    #: By impression: the input ranking that it showed, or their number if it showed none.
    shown: Items
    unit: Any


@entry
def _feed(
    state: Any, impression: Impression, logged: Logged, values: Floats, variances: Floats
) -> None:
    for row in range(len(logged.items)):
        for position in range(len(impression.items)):
            impression.items[position] = logged.items[row, position]
            impression.clicked[position] = logged.clicked[row, position]
            impression.values[position] = logged.values[row, position]
            impression.teams[position] = logged.shown[row]
        state.observe(impression)
    state.estimate(values, variances)


@entry
def _plan(state: Any, impression: Impression, observed: int, chosen: Items, rng: Generator) -> None:
    state.begin_schedule(observed)
    for row in range(len(chosen)):
        state.choose_unobserved(impression, rng)
        for position in range(len(impression.items)):
            chosen[row, position] = impression.items[position]


def _logged(rows: pa.RecordBatch, comparison: Comparison, only_inputs: bool) -> Logged:
    """The impressions that showed nothing but the comparison's items."""
    depth, lists = comparison.depth, rows["items"]
    number = comparison.numbers
    lengths = lists.value_lengths().to_numpy()
    is_shown = np.arange(max(depth, lengths.max())) < lengths[:, None]
    names = lists.flatten().dictionary_encode()
    items = np.full(is_shown.shape, -1)
    items[:, :depth] = [number.get(blank, -1) for blank in filled([], depth)]
    items[is_shown] = np.array([number.get(n, -1) for n in names.dictionary.to_pylist()], int)[
        names.indices
    ]
    values = np.full(is_shown.shape, np.nan)
    values[is_shown] = rows["amounts"].flatten().to_numpy(zero_copy_only=False)
    items, values = items[:, :depth], values[:, :depth]
    matches = (items[:, None] == comparison.inputs).all(axis=2)
    kept = matches.any(axis=1) if only_inputs else (items >= 0).all(axis=1)
    shown = np.where(matches.any(axis=1), matches.argmax(axis=1), len(comparison.inputs))
    return Logged(
        items[kept].astype(np.uint32),
        ~np.isnan(values[kept]),
        np.nan_to_num(values[kept]),
        shown[kept].astype(np.uint32),
        rows["unit"].to_numpy()[kept],
    )


def _design_effect(logged: Logged) -> float:
    """How far the variance grows because a user sees one ranking again, and behaves alike."""
    totals = logged.values.sum(axis=1)
    surprise = totals - totals.mean() if len(totals) else totals
    _, cell = np.unique(logged.unit + logged.shown, return_inverse=True)
    return max(1.0, (np.bincount(cell, surprise) ** 2).sum() / (surprise @ surprise or 1.0))


def _result(
    query: str, names: list[list[str]], logged: Logged, values: Floats, variances: Floats
) -> QueryResult:
    """`names` has, for each distinct input ranking, the names under which it was given."""
    best, *others = np.argsort(-values, stable=True).tolist()
    reach = anytime_reach(len(logged.items), PLANNED_IMPRESSIONS, LEVEL / math.comb(len(names), 2))
    margins = reach * np.sqrt(_design_effect(logged) * variances[best] + 1e-300)
    lead, margin = float(values[best] - values[others[0]]), float(margins[others[0]])
    return QueryResult(
        query=query,
        impressions=len(logged.items),
        estimates={
            name: float(value) for same, value in zip(names, values, strict=True) for name in same
        },
        leader=names[best][0],
        lead=lead,
        low=lead - margin if math.isfinite(margin) else None,
        high=lead + margin if math.isfinite(margin) else None,
        is_sure=len(names[best]) == 1 and bool((values[best] - values > margins)[others].all()),
    )


def learn(recipe: Recipe, comparison: Comparison, logged: Logged) -> tuple[Any, Floats, Floats]:
    """The method's state after the log, its estimates, and the variances of their differences."""
    state, count = recipe.start(comparison, Options()), len(comparison.inputs)
    values, variances = np.zeros(count), np.zeros((count, count))
    _feed(state, Impression.empty(comparison.depth), logged, values, variances)
    return state, values, variances


def next_shares(state: Any, comparison: Comparison, observed: int) -> dict[tuple[str, ...], float]:
    """By ranking: the method chooses many times, while its counts grow by their expected values."""
    planned = int(np.clip(observed // 2, LEAST_PLANNED, MOST_PLANNED))
    chosen, rng = np.zeros((planned, comparison.depth), np.uint32), np.random.default_rng(observed)
    _plan(state, Impression.empty(comparison.depth), observed, chosen, rng)
    matches = (chosen[:, None] == comparison.inputs).all(axis=2)
    shares = dict(zip(map(comparison.named, comparison.inputs), matches.mean(axis=0), strict=True))
    mixed = chosen[~matches.any(axis=1)]
    sample = rng.permutation(mixed)[:MOST_MIXED]
    for ranking in sample:
        # An empty place of a short list gives way to further items.
        real = [
            item
            for item in (*comparison.named(ranking), *comparison.items)
            if not item.startswith(BLANK)
        ]
        page = tuple(dict.fromkeys(real))[: comparison.depth]
        shares[page] = shares.get(page, 0.0) + len(mixed) / planned / len(sample)
    return shares


def _read_queries(
    scope: Scope, lists: QueryLists, recipe: Recipe
) -> Iterator[tuple[QueryResult, Entry]]:
    """For each query that has two different input rankings."""
    amounts = scope.click_metrics("--by query")[0].values()
    sql = f"""SELECT query, items, {amounts} AS amounts, __unit AS unit
        FROM {scope.test} WHERE NOT {LATER_PAGE} ORDER BY query, {ID_DRAW}"""
    for rows, firsts in whole_groups(scope.db.batches(sql, 100_000), ["query"]):
        starts = np.flatnonzero(firsts)
        for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True):
            inputs = lists.get(query := rows["query"][start].as_py(), {})
            depth = max(map(len, inputs.values()), default=0)
            names: dict[tuple[str, ...], list[str]] = {}
            for name, items in inputs.items():
                names.setdefault(filled(items, depth), []).append(name)
            if len(names) < 2:
                continue
            comparison = Comparison.of([*names])
            logged = _logged(rows[start:stop], comparison, only_inputs=not recipe.adapts)
            state, values, variances = learn(recipe, comparison, logged)
            shares = dict.fromkeys(names, 1 / len(names))
            if recipe.adapts:
                shares = next_shares(state, comparison, len(logged.items))
            rankings = [
                [item for item in ranking if not item.startswith(BLANK)] for ranking in shares
            ]
            plan = Entry(inputs, rankings, [round(float(share), 8) for share in shares.values()])
            yield _result(query, [*names.values()], logged, values, variances), plan


def _answer(results: list[QueryResult], method: str, metric: str) -> Verdict:
    sure = [result for result in results if result.is_sure]
    queries = counted(len(results), "query", "queries")
    headline = f"By {metric}, the best ranking is known for {len(sure):,} of {queries}."
    reasons = [_ASSUMES.get(method, _BY_ITEM), "The intervals hold however often you look."]
    if len(results) > 1:
        reasons.append(
            f"Each query has its own chance of a wrong answer, which is at most {LEVEL:.0%}. So "
            f"expect up to {LEVEL * len(results):,.1f} wrong answers among these {queries}."
        )
    status: Status = "winner" if len(sure) == len(results) else "undecided"
    return Verdict(headline=headline, reasons=reasons, status=status)


def read_out_by_query(scope: Scope, inputs: Data | None, method: str) -> tuple[QueryReadout, bytes]:
    """The read-out, and the next schedule."""
    scope = scope.with_usual_metrics(of_a_click=True)
    store, question = scope.store, scope.question
    able = [name for name, one in BUILT_IN.items() if one.adapts or name in ("ab", "decomposed")]
    check_choice("method", method, able)
    check_unused(
        "compare --by query",
        control=(question.control, None),
        rankers=(question.rankers, []),
        per=(question.per, None),
        split=(question.splits, []),
        **question.of_a_launch,
        cap=(question.cap, None),
        ends=(question.ends, None),
    )
    with rankers_lists(scope.db, inputs, ()) as given:
        lists = query_lists(scope.db, store, given, scope.depth, scope.test)
    found = [*_read_queries(scope, lists, BUILT_IN[method])]
    if not found:
        raise ReplayError(
            f"No query of {store.path} has two different input rankings. Name them with --inputs, "
            "under the log's own ids."
        )
    results = sorted((result for result, _ in found), key=lambda result: -result.impressions)
    readout = QueryReadout(
        settings=scope.settings() | {"methods": [method], "anytime": True},
        answer=with_missing(_answer(results, method, question.metric), scope.missing),
        design="by_query",
        has_users=scope.has_users,
        best={result.query: result.leader if result.is_sure else None for result in results},
        by_query=results,
    )
    logged = scope.db.value(f"SELECT count(*) FROM {scope.test}")
    if unused := logged - sum(result.impressions for result in results):
        readout.notes.append(
            f"Left out {unused:,} of {counted(logged, 'impression')}: their query has no input "
            f"rankings, or {method} cannot learn from what they showed."
        )
    return readout, schedule_bytes(method, {result.query: plan for result, plan in found})
