"""A test's clicks, each with the place that every ranker gave its item, in batches on disk."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from replay.analysis.question import Question
from replay.analysis.totals import summed_metrics
from replay.arrays import Counts, Flags, Floats
from replay.selection.rankers import Rankers
from replay.store.manifest import CLICKS, LATER_PAGE
from replay.system.database import Connection, batches, literals, name, one_row

#: A batch has this many numbers for each of its tables by click and ranker.
BATCH_NUMBERS = 1_000_000
#: A query's lists count only if each ranker showed its own this often.
LEAST_COMPLIANCE = 0.5
#: The most clicked items get a number of their own. All others share 0.
MOST_ITEMS = 500_000
#: Users are dealt into this many folds, so that a value can be predicted without its own user.
FOLDS = 5


class Clicks(NamedTuple):
    """Only those of impressions that showed their ranker's list, and have all other lists."""

    cell: Counts
    fold: Counts
    ranker: Counts
    item: Counts
    #: By click and metric.
    values: Floats
    #: How far the credit may rest on the other rankers' lists. At 0 it is A/B's.
    trust: Floats
    #: The impression's clicks, less their mean over all clicks of the same user.
    company: Floats
    #: By ranker: the item's position from 0, or the depth if it is absent; and whether it has the
    #: item at the same position as was shown, below the same items.
    places: Any
    agrees: Flags

    @staticmethod
    def batch_size(rankers: int) -> int:
        return BATCH_NUMBERS // rankers

    @property
    def position(self) -> Counts:
        return self.places[np.arange(len(self.ranker)), self.ranker]

    def reweighting(self, reach: Floats, share: Floats) -> Floats:
        """By click and ranker: its weight where rankers share a click by `reach`, less A/B's.

        A weight is `reach / Σ share × reach`. For A/B, only the ranker shown has any reach.
        """
        shown = np.eye(len(share))[self.ranker]
        shared, own = (x / (x @ share)[:, None] for x in (reach, shown))
        return self.trust[:, None] * (shared - own)

    def take(self, rows: Any) -> "Clicks":
        return Clicks(*(column[rows] for column in self))


@dataclass(frozen=True)
class Coverage:
    """How many of a test's impressions have usable lists."""

    #: As in `Rankers`.
    lists_from: str
    impressions: int
    queries: int
    #: Impressions that lack another ranker's list, and that did not show their ranker's own.
    without_lists: int
    off_list: int


class ClickFile:
    """Batches in order of their cell. They can be read any number of times, one reader at once."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._batches = file, 0

    def add(self, batch: Clicks) -> None:
        pickle.dump(batch, self._file, pickle.HIGHEST_PROTOCOL)
        self._batches += 1

    def __bool__(self) -> bool:
        return self._batches > 0

    def __iter__(self) -> Iterator[Clicks]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield pickle.load(self._file)


def _create_offered(
    connection: Connection, question: Question, rankers: Rankers, depth: int
) -> None:
    """A narrow row for each impression, with its clicks as a list."""
    lists = [f"__list{ranker}" for ranker in range(len(rankers.names))]
    places = [f"coalesce(list_position({x}, __shown[k]), {depth + 1}) - 1" for x in lists]
    agrees = [f"{x}[k] = __shown[k] AND list_has_all({x}[:k], __shown[:k])" for x in lists]
    values = ["1" if m == CLICKS else f"{name(m)}[k]" for m in summed_metrics(question)]
    click = f"""{{'item': hash(__shown[k]), 'amounts': [{", ".join(values)}]::DOUBLE[],
        'places': [{", ".join(places)}]::SMALLINT[], 'agrees': [{", ".join(agrees)}]}}"""
    own = " ".join(f"WHEN {arm} THEN {x}" for arm, x in enumerate(lists))
    rows = f"""SELECT *, items[:{depth}] AS __shown,
            list_position({literals(rankers.names)}, ranker) - 1 AS __arm,
            CASE __arm {own} END AS __own, coalesce(__own = __shown, false) AS __complies,
            {" AND ".join(f"{x} IS NOT NULL" for x in lists)} AS __known
        FROM ({rankers.joined}) WHERE NOT {LATER_PAGE}"""
    clicked = "list_filter(range(1, len(__shown) + 1), lambda k: clicked[k])"
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE offered AS
        SELECT hash(query) AS query, __unit AS unit, __arm AS arm, __known AS known,
            __own IS NOT NULL AS own, __complies AS complies,
            CASE WHEN __known AND __complies
                THEN list_transform({clicked}, lambda k: {click}) END AS clicks
        FROM ({rows})"""
    )


def _known_from_others(arms: int) -> str:
    """`offered`, where a list from the log is known only if other units saw it.

    Counting an impression's own list would make that depend on the ranker that it happened to
    get, which biases the estimate where traffic is unequal.
    """
    return f"""SELECT o.* REPLACE (o.known AND q.arms = {arms} AND a.several AS known)
        FROM offered AS o
        JOIN (SELECT query, arm, min(unit) < max(unit) AS several FROM offered GROUP BY ALL) AS a
            USING (query, arm)
        JOIN (SELECT query, count(DISTINCT arm) AS arms FROM offered GROUP BY ALL) AS q
            USING (query)"""


def _create_weighted(connection: Connection, rankers: Rankers) -> None:
    """`offered` with weights, under which a ranker's usable impressions stand for all of its
    own."""
    from_log = rankers.lists_from == "log"
    rows = _known_from_others(len(rankers.names)) if from_log else "FROM offered"
    weighted = f"SELECT *, (known AND complies)::DOUBLE AS weight FROM ({rows})"
    if rankers.lists_from in ("log", "query"):
        rates = """SELECT query, arm, count_if(complies)::DOUBLE / count(*) AS rate,
            min(rate) OVER (PARTITION BY query) AS lowest FROM offered GROUP BY query, arm"""
        weighted = f"""SELECT o.* REPLACE (
                CASE WHEN lowest >= {LEAST_COMPLIANCE} THEN weight / rate ELSE 0 END AS weight)
            FROM ({weighted}) AS o JOIN ({rates}) USING (query, arm)"""
    connection.execute(f"CREATE OR REPLACE TEMP VIEW weighted AS {weighted}")


def _table(column: pa.Array, empty: Any) -> Any:
    flat = column.flatten().fill_null(empty).to_numpy(zero_copy_only=False)
    return flat.reshape(len(column), -1)


def _create_numbered(connection: Connection, question: Question) -> None:
    """A row for each usable click, with the numbers of its cell and item.

    Each step is a table of its own. In one query, their joins and sums would all need memory at
    once, and DuckDB would run out of it on a large log.
    """
    kept = ", ".join(f"kept{index}" for index in range(len(summed_metrics(question))))
    steps = {
        "trusted": """
            SELECT unit, arm, weight, len(clicks) AS together, unnest(clicks, max_depth := 2)
            FROM weighted WHERE weight > 0""",
        "item_numbers": f"""
            SELECT item, row_number() OVER (ORDER BY count(*) DESC, item) AS number
            FROM trusted GROUP BY item QUALIFY number < {MOST_ITEMS}""",
        "usual_company": "SELECT unit, avg(together) AS usual FROM trusted GROUP BY unit",
        "clickers": f"""
            SELECT c.unit, c.arm, cell, usual, {kept}
            FROM compared AS c JOIN usual_company USING (unit)
            JOIN cell_numbers AS n ON n.unit = pooled(c.unit) AND n.arm = c.arm""",
        "numbered": f"""
            SELECT cell, unit % {FOLDS} AS fold, arm, coalesce(number, 0) AS number, amounts,
                [{kept}]::DOUBLE[] AS kept, weight, together - usual AS company, places, agrees,
                hash(unit, item, amounts, weight, together, places, agrees) AS draw
            FROM trusted JOIN clickers USING (unit, arm) LEFT JOIN item_numbers USING (item)""",
    }
    for table, sql in steps.items():
        connection.execute(f"CREATE OR REPLACE TEMP TABLE {table} AS {sql}")


def _batches(connection: Connection, question: Question, arms: int) -> Iterator[Clicks]:
    # Each ranker's usable impressions are to stand for the same share of its traffic. What an
    # estimator takes from A/B's credit then cancels between rankers, as it would with all lists.
    sql = "SELECT round(avg(weight), 9) FROM weighted GROUP BY arm ORDER BY arm"
    covered = np.array([share for (share,) in connection.execute(sql).fetchall()])
    if len(covered) < arms or covered.min() == 0:
        return
    _create_numbered(connection, question)
    sql = "FROM numbered ORDER BY cell, draw"
    for batch in batches(connection, sql, Clicks.batch_size(arms)):
        cell, fold, arm, item = (batch[n].to_numpy().astype(int) for n in range(4))
        yield Clicks(
            cell=cell,
            fold=fold,
            ranker=arm,
            item=item,
            values=_table(batch["amounts"], 0.0) * _table(batch["kept"], 1.0),
            trust=batch["weight"].to_numpy() * (covered.min() / covered)[arm],
            company=batch["company"].to_numpy(),
            places=_table(batch["places"], 0),
            agrees=_table(batch["agrees"], False),
        )


def longest_page(connection: Connection, question: Question) -> int:
    return question.depth or one_row(connection, "SELECT max(len(items)) FROM test")[0] or 1


@contextmanager
def open_clicks(
    connection: Connection, question: Question, rankers: Rankers, depth: int
) -> Iterator[tuple[ClickFile, Coverage]]:
    """It needs the tables that `totals` makes."""
    _create_offered(connection, question, rankers, depth)
    _create_weighted(connection, rankers)
    counts = one_row(
        connection,
        "SELECT count(*), count(DISTINCT query), count_if(NOT known)::BIGINT, "
        "count_if(own AND NOT complies)::BIGINT FROM weighted",
    )
    with tempfile.TemporaryFile(prefix="replay-") as file:
        clicks = ClickFile(file)
        for batch in _batches(connection, question, len(rankers.names)):
            clicks.add(batch)
        yield clicks, Coverage(rankers.lists_from, *counts)
