"""From a question about a store to the A/B log that estimators and checks are given."""

from dataclasses import dataclass, replace
from functools import cached_property

from replay.errors import ReplayError
from replay.ingest.formats.tables import Data
from replay.ingest.named_lists import rankers_lists
from replay.live.compare import totals
from replay.live.compare.ab_log import ABLog
from replay.live.compare.arms import choose_arms, choose_control
from replay.live.compare.click_loading import ListCoverage, click_metrics, load_clicks
from replay.live.compare.facts import how_to_name_control
from replay.live.compare.metrics.base import ClickMetric
from replay.live.compare.scope import Scope
from replay.notices import listed
from replay.results.readout import Size
from replay.store.lists import MOST_RANKERS, rankers_of
from replay.system.database import Relation, literals

#: A log without rankers is dealt into these at random, to see how noisy a test would be.
HALVES = ["one half", "the other half"]
#: So many impressions are looked at, to tell whether the log's own rankings can serve as lists.
GLANCE = 20_000


@dataclass(frozen=True)
class ABTest:
    scope: Scope
    log: ABLog
    #: As `totals.sum_by_user` and `totals.compared_of` give them.
    by_user: Relation
    compared: Relation
    #: Of the compared rankers. It is empty if the log's users were dealt into `HALVES`.
    sizes: dict[str, Size]
    #: Sentences on the rankers that are left out.
    left_out: list[str]
    #: Without it, the log's `control` is only the ranker that the lifts are against.
    knows_control: bool = True
    #: Whether the rankers' lists were given or logged, or else their rankings repeat.
    has_lists: bool = False
    #: `compared`, with the number of each row's `cell`.
    cell_of: Relation = ""
    coverage: ListCoverage | None = None
    notes: tuple[str, ...] = ()
    #: Every ranker of the log, compared or not.
    logged: tuple[str, ...] = ()

    @cached_property
    def users_with_several_rankers(self) -> int:
        if not self.scope.has_users or self.users == self.log.cells.users.sum():
            return 0
        several = f"SELECT unit FROM {self.compared} GROUP BY unit, phase HAVING count(*) > 1"
        return self.scope.db.value(f"SELECT count(DISTINCT unit) FROM ({several})")

    @cached_property
    def users(self) -> int:
        return self.scope.db.value(f"SELECT count(DISTINCT unit) FROM {self.compared}")

    @property
    def assigns_users(self) -> bool:
        """Where most users saw several rankers, it was impressions that were assigned."""
        return self.scope.has_users and 2 * self.users_with_several_rankers <= self.users


def _rankings_repeat(scope: Scope) -> bool:
    """Whether most impressions show what their ranker showed for the same query before."""
    sql = f"""SELECT 2 * count(DISTINCT hash(query, ranker, items)) <= count(*)
        FROM (SELECT query, ranker, items FROM {scope.test} LIMIT {GLANCE})"""
    return scope.db.value(sql)


def _rankers_in_history(scope: Scope, names: list[str]) -> int:
    if not scope.question.since:
        return 0
    return scope.db.value(f"SELECT count(DISTINCT {totals.arm_of(names)}) FROM {scope.history}")


def _check_split_names(scope: Scope, names: list[str], logged: list[str]) -> None:
    for _, split in scope.question.splits:
        if not set(names) <= split.keys() <= set(logged):
            example = ",".join(f"{name}={100 // len(names)}" for name in names)
            raise ReplayError(
                f"--split names {listed([*split])}, and the rankers are {listed(names)}. Give each "
                f"one's share, as in --split {example}."
            )


def _dealt_into_halves(scope: Scope) -> ABTest:
    by_user = totals.sum_by_user(scope, f"{literals(HALVES)}[1 + (__unit % 2)::INT]")
    compared = totals.compared_of(scope, by_user, HALVES)
    cells, _ = totals.load_cells(scope, compared, len(HALVES))
    return ABTest(scope, ABLog(HALVES, 0, cells, metrics=scope.asked), by_user, compared, {}, [])


def load_arms(scope: Scope, most: int = MOST_RANKERS) -> ABTest:
    """The test as sums for each user and ranker. It may have up to `most` rankers."""
    store, question = scope.store, scope.question
    by_user = totals.sum_by_user(scope)
    sizes = totals.sizes_of(scope, by_user)
    logged = sorted(filter(None, sizes))
    kept = [*scope.phases.rankers, question.control or ""]
    names, left_out = choose_arms(store, sizes, question.rankers, kept, most)
    _check_split_names(scope, names, logged)
    known = choose_control(names, question.control, scope.logged_controls)
    if len(names) < 2:
        return _dealt_into_halves(scope)
    if known is None and (question.at_most or question.at_least):
        raise ReplayError(
            f"A guardrail is on the lift over the control, and {store.path} does not say which "
            f"ranker that is. {how_to_name_control(names)}"
        )

    control = names.index(known or names[0])
    compared = totals.compared_of(scope, by_user, names)
    cells, cell_of = totals.load_cells(scope, compared, len(names))
    in_history = _rankers_in_history(scope, names)
    log = ABLog(names, control, cells, rankers_in_history=in_history, metrics=scope.asked)
    own_sizes = {name: sizes[name] for name in names}
    test = ABTest(scope, log, by_user, compared, own_sizes, left_out, known is not None)
    return replace(test, cell_of=cell_of, logged=tuple(logged))


def load(scope: Scope, inputs: Data | None) -> ABTest:
    """The test, with its single clicks where the rankers' lists are known."""
    test, store = load_arms(scope), scope.store
    if not test.sizes:
        return test
    has_lists = inputs is not None or "lists" in store.labels or _rankings_repeat(scope)
    test, log = replace(test, has_lists=has_lists), test.log
    if scope.phases.are_several:  # Sharing clicks among the rankers takes one split.
        return test
    if not (has_lists and any(isinstance(m, ClickMetric) for m in scope.asked.values())):
        return test

    depth = scope.depth
    with rankers_lists(scope.db, inputs, test.logged) as given:
        rankers = rankers_of(scope.db, store, log.names, given, depth, scope.test)
        clicks, coverage = load_clicks(scope, test.cell_of, rankers, depth)
    of_clicks = tuple(metric.name for metric in click_metrics(scope).values())
    log = replace(log, clicks=clicks, click_metrics=of_clicks, depth=depth)
    return replace(test, log=log, coverage=coverage, notes=tuple(rankers.notes))
