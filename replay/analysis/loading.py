"""From a store and a question to the A/B log that estimators are given."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from replay.analysis import checks, totals
from replay.analysis.ab_log import ABLog
from replay.analysis.clicks import Coverage, longest_page, open_clicks
from replay.analysis.question import Question
from replay.reading.tables import Data
from replay.selection.arms import Arms, Size, choose_arms, choose_control
from replay.selection.rankers import open_rankers
from replay.store.manifest import Store
from replay.system.database import Connection, literals, one_row

#: A log without rankers is dealt into these at random, to see how noisy a test would be.
HALVES = ["one half", "the other half"]
#: So many impressions are looked at, to tell whether the log's own rankings can serve as lists.
GLANCE = 20_000


@dataclass(frozen=True)
class Loaded:
    log: ABLog
    #: Of every ranker in the log. It is empty if the log's users were dealt into `HALVES`.
    sizes: dict[str, Size]
    left_out: list[str]
    coverage: Coverage | None = None
    notes: tuple[str, ...] = ()


def _rankings_repeat(connection: Connection) -> bool:
    """Whether most impressions show what their ranker showed for the same query before."""
    sql = f"""SELECT 2 * count(DISTINCT hash(query, ranker, items)) <= count(*)
        FROM (SELECT query, ranker, items FROM test LIMIT {GLANCE})"""
    return one_row(connection, sql)[0]


def _rankers_in_history(connection: Connection, question: Question, names: list[str]) -> int:
    if not question.since:
        return 0
    sql = (
        f"SELECT count(DISTINCT ranker) FROM history WHERE list_contains({literals(names)}, ranker)"
    )
    return one_row(connection, sql)[0]


def _arms(connection: Connection, store: Store, question: Question) -> tuple[Arms, dict[str, Size]]:
    ranker = "ranker" if "ranker" in store.labels else "NULL::VARCHAR"
    sizes = totals.sum_by_user(connection, store, question, ranker)
    kept = [*question.split, question.control or ""]
    arms = choose_arms(store, sizes, question.rankers, kept)
    named = {name: size for name, size in sizes.items() if name is not None}
    checks.check_split_names(question.split, arms.names, sorted(named))
    return arms, named


@contextmanager
def load(
    connection: Connection,
    store: Store,
    question: Question,
    inputs: Data | None,
    always_lists: bool = False,
) -> Iterator[Loaded]:
    """It needs the views of `scope`. Unless `always_lists`, rare rankings do not serve as lists."""
    arms, sizes = _arms(connection, store, question)
    names = arms.names
    if len(names) < 2:
        if question.control is not None:
            choose_control(names, question.control)
        totals.sum_by_user(
            connection, store, question, f"{literals(HALVES)}[1 + (__unit % 2)::INT]"
        )
        totals.choose_compared(connection, question, HALVES)
        yield Loaded(ABLog(HALVES, 0, totals.load_cells(connection, store, question, 2)), {}, [])
        return
    control = names.index(choose_control(names, question.control))
    totals.choose_compared(connection, question, names)
    log = ABLog(names, control, totals.load_cells(connection, store, question, len(names)))
    log = replace(log, rankers_in_history=_rankers_in_history(connection, question, names))
    has_lists = inputs is not None or "lists" in store.labels or always_lists
    if not (has_lists or _rankings_repeat(connection)):
        yield Loaded(log, sizes, arms.left_out)
        return
    depth = longest_page(connection, question)
    with ExitStack() as stack:
        with open_rankers(connection, store, names, inputs, depth, "test", [*sizes]) as rankers:
            clicks, coverage = stack.enter_context(
                open_clicks(connection, question, rankers, depth)
            )
        log = replace(log, clicks=clicks, depth=depth)
        yield Loaded(log, sizes, arms.left_out, coverage, tuple(rankers.notes))
