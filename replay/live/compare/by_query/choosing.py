"""The method that reads a log by query, and what `learned` learns from the store."""

from collections.abc import Iterator

from replay.errors import check_choice
from replay.live.compare.by_query.impressions import read_queries
from replay.live.compare.scope import Scope
from replay.methods.catalogue import BUILT_IN
from replay.methods.learned.site import MOST_QUERIES, QueryTest, Sites
from replay.store.lists import ComparedLists, most_shown_lists
from replay.store.manifest import LATER_PAGE
from replay.system.database import Relation

ABLE = [name for name, recipe in BUILT_IN.items() if recipe.adapts or recipe.from_sums]
#: A log is of input rankings alone if at most this share of its impressions showed another.
MOST_MIXED = 0.01


def _logged_method(scope: Scope) -> str | None:
    """The latest method that `Trial` logged, if that adapts."""
    if "trial_method" not in scope.store.labels:
        return None
    order = "max(time)" if scope.store.has_time else "count(*)"
    sql = f"SELECT trial_method FROM {scope.test} GROUP BY 1 ORDER BY {order} DESC, 1"
    return next((m for m in scope.db.column(sql) if m in ABLE and BUILT_IN[m].adapts), None)


def choose_method(scope: Scope, compared: ComparedLists, given: str | None) -> str:
    if given is not None:
        check_choice("method", given, ABLE)
        return given
    if logged := _logged_method(scope):
        return logged
    mixed = scope.db.value(
        f"""SELECT 1 - avg(list_contains(__lists, items[:list_max([len(l) FOR l IN __lists])])::INT)
        FROM {compared.rows} WHERE NOT {LATER_PAGE} AND len(list_distinct(__lists)) > 1"""
    )
    return "contrast" if (mixed or 0) > MOST_MIXED else "learned"


def _tests(scope: Scope, compared: ComparedLists) -> Iterator[tuple[str, QueryTest]]:
    rows = _of_largest_queries(f"(FROM {compared.rows} WHERE len(list_distinct(__lists)) > 1)")
    for logged in read_queries(scope, rows, compared.by_query):
        if logged.keeps_to_lists:
            sums = logged.of_inputs.sums(len(logged.names), by_user=True)
            yield logged.query, QueryTest.of(logged.comparison.inputs, sums)


def _of_largest_queries(rows: Relation) -> Relation:
    largest = f"SELECT query FROM {rows} GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT {MOST_QUERIES}"
    return f"(FROM {rows} WHERE query IN ({largest}))"


def learn_sites(scope: Scope, compared: ComparedLists) -> Sites:
    """From the test's largest queries, and from the most shown rankings of those before it."""
    tests = [*_tests(scope, compared)]
    if scope.question.since:
        tests += _tests(scope, most_shown_lists(scope.db, _of_largest_queries(scope.history)))
    return Sites(tests)
