"""The diagnosis: whether the log bears out the assumptions of the DIRV paper, query by query.

A replay measures a method's bias, and this says where it comes from. It uses the whole log, and no
method sees it.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add

import numpy as np

from replay.evaluation.selection.loading import Logged
from replay.evaluation.selection.queries import Query
from replay.methods.base import CASCADE, VALUE_BY_NEIGHBOUR, VALUE_BY_POSITION, Options, Recipe
from replay.methods.catalogue import BUILT_IN
from replay.methods.comparison import Comparison
from replay.notices import in_words
from replay.results.study import Assumption, known
from replay.stats import item_fixed

#: An assumption fails if any query is named at this false discovery rate, or if the pooled effect
#: is significant at this level. So a true one fails in at most 5% of logs.
RATE = 0.025
TESTS = {
    CASCADE: item_fixed.ClicksBelowTop.of,
    VALUE_BY_POSITION: item_fixed.ValueByPosition.of,
    VALUE_BY_NEIGHBOUR: item_fixed.ValueByNeighbour.of,
}


def _shown(query: Query, logged: Logged) -> item_fixed.QueryImpressions:
    items = Comparison.of(query.inputs, query.others).candidates.astype(int)[logged.candidate]
    users = np.unique(logged.user, return_inverse=True)[1]
    return item_fixed.QueryImpressions(items, logged.clicked, logged.values, users)


def _resting_on(name: str, methods: Sequence[Recipe], options: Options) -> list[str]:
    """The methods of the replay that rest on an assumption or, without any, the built-in ones."""
    for some, given in ((methods, options), (BUILT_IN.values(), Options())):
        if found := [method.name for method in some if name in method.assumes(given)]:
            return found
    return []


def _judged(name: str, by_query: dict[str, item_fixed.TestSums], methods: list[str]) -> Assumption:
    effects = {query: found for query, sums in by_query.items() if (found := sums.effect())}
    pooled = reduce(add, by_query.values()).effect()
    if pooled is None:
        return Assumption(name=name, methods=methods)
    is_named = item_fixed.discoveries(np.array([found.p for found in effects.values()]), RATE)
    named = [query for query, breaks in zip(effects, is_named, strict=True) if breaks]
    in_named = reduce(add, (by_query[query] for query in named)).effect() if named else None
    return Assumption(
        name=name,
        holds=not named and pooled.p >= RATE,
        effect=known(pooled.estimate),
        low=known(pooled.low),
        high=known(pooled.high),
        methods=methods,
        queries=sorted(named, key=lambda query: effects[query].p),
        effect_in_queries=known(in_named.estimate) if in_named else None,
    )


def diagnose(
    log: Iterable[tuple[Query, Logged]], methods: Sequence[Recipe], options: Options
) -> list[Assumption]:
    """Test each assumption in each query, and in all of them together."""
    sums: dict[str, dict[str, item_fixed.TestSums]] = {name: {} for name in TESTS}
    for query, logged in log:
        shown = _shown(query, logged)
        for name, test in TESTS.items():
            sums[name][query.label] = test(shown)
    return [_judged(name, sums[name], _resting_on(name, methods, options)) for name in TESTS]


def _finding(row: Assumption, queries: int) -> str:
    effect = (row.effect_in_queries if row.queries else row.effect) or 0.0
    size = f"{abs(effect):.0%}" if abs(effect) >= 0.01 else f"{abs(effect):.1%}"
    moves = "rise" if effect > 0 else "fall"
    what = {
        CASCADE: f"lower positions get {size} {'more' if effect > 0 else 'fewer'} clicks than a "
        "cascade predicts",
        VALUE_BY_POSITION: f"values {moves} by {size} with each position",
        VALUE_BY_NEIGHBOUR: f"values vary by {size} with the item above",
    }[row.name]
    return f"{what} in {len(row.queries):,} of {queries:,} queries" if row.queries else what


def diagnosis_sentence(rows: Sequence[Assumption], queries: int) -> list[str]:
    """What the broken assumptions do to which method, if any is broken."""
    findings: dict[str, list[str]] = {}
    for row in sorted(rows, key=lambda row: row.name == CASCADE):
        if row.holds is False:
            findings.setdefault(in_words(row.methods), []).append(_finding(row, queries))
    clauses = (
        f"{', and '.join(some)}, which biases {methods}" for methods, some in findings.items()
    )
    return [f"{text[0].upper()}{text[1:]}."] if (text := "; ".join(clauses)) else []
