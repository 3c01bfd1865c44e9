"""A sample of the traffic, with every ranker's list, for a forecast by ranker."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats
from replay.errors import ReplayError
from replay.methods.comparison import filled
from replay.readout.lists import Rankers
from replay.store.manifest import Store
from replay.study.selection.queries import Query
from replay.system.database import Connection, materialised

#: With more distinct requests than this, they are sampled by their traffic.
MOST_REQUESTS = 3_000
#: A method keeps a state for this many of the most shown queries.
MOST_RECURRING = 500


@dataclass(frozen=True)
class Requests:
    names: list[str]
    queries: list[Query]
    share: Floats
    recurs: Flags
    depth: int
    #: The share of the log's impressions that have every ranker's list.
    covered: float


def sample(connection: Connection, store: Store, rankers: Rankers) -> Requests:
    """Priority sampling keeps the requests whose traffic, over a uniform draw, is largest."""
    lists = [f"__list{n}" for n in range(len(rankers.names))]
    known = f"FROM ({rankers.joined}) WHERE {' AND '.join(f'{name} NOT NULL' for name in lists)}"
    key = f"hash(query, {', '.join(lists)})"
    sampled = materialised(
        connection,
        f"""SELECT *, shown * 2 ** 64 / (hash(key) + 1.0) AS priority, sum(shown) OVER () AS total
        FROM (SELECT {key} AS key, count(*) AS shown {known} GROUP BY ALL)
        ORDER BY priority DESC, key LIMIT {MOST_REQUESTS + 1}""",
    )
    rows = connection.execute(
        f"""SELECT shown, priority::DOUBLE, total, query, {", ".join(lists)} FROM {sampled} JOIN (
            SELECT DISTINCT {key} AS key, query, {", ".join(lists)} {known}
                AND {key} IN (SELECT key FROM {sampled})) USING (key)
        ORDER BY priority DESC, key"""
    ).fetchall()
    if not rows:
        raise ReplayError(
            f"No query of {store.path} has a list of every ranker, so there is nothing to "
            "interleave. Give each ranker's lists with --inputs, under the log's own ids."
        )
    least, rows = (rows[-1][1], rows[:-1]) if len(rows) > MOST_REQUESTS else (0.0, rows)
    shown, total = np.array([row[0] for row in rows], float), rows[0][2]
    weight, depth = np.maximum(shown, least), max(len(items) for row in rows for items in row[4:])
    # A sampled request stands for many like it, so it comes far more often than any of those does.
    recurs = (shown > 1) & (2 * shown >= weight)
    recurs[np.argsort(-shown, stable=True)[MOST_RECURRING:]] = False
    names = tuple(rankers.names)
    queries = [Query(row[3], names, tuple(filled(x, depth) for x in row[4:]), ()) for row in rows]
    share, covered = weight / weight.sum(), float(total) / store.impressions
    return Requests(rankers.names, queries, share, recurs, depth, covered)
