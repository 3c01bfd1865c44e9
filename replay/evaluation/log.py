"""The log that is to be replayed: each query's impressions, and what holds for the log as a whole.

The size of the test and the priors of `learned` rest on all queries, so the impressions are read
more than once. They leave the store once, and wait in a temporary file.
"""

import heapq
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from replay.arrays import Flags
from replay.evaluation.pool import ReplayedQuery
from replay.evaluation.selection.loading import Logged
from replay.evaluation.selection.queries import Query
from replay.evaluation.size import ABBaseline
from replay.methods.comparison import Comparison
from replay.methods.learned.site import MOST_QUERIES, QueryTest, Sites
from replay.stats.assignment import BY_USER, Returns
from replay.store.order import Order
from replay.system.files import digest

IN_MEMORY = 128 * 2**20


@dataclass(frozen=True)
class ReplayedLog:
    queries: list[Query]
    #: By the query's label, whether its input rankings came in a random order.
    orders: dict[str, Order]
    assignment: str
    fingerprint: str
    _file: IO[bytes]

    def _impressions(self) -> Iterator[tuple[Query, Logged, Flags]]:
        """Each query's impressions, and which of them is the first of a unit."""
        self._file.seek(0)
        for query in self.queries:
            logged: Logged = pickle.load(self._file)
            if self.assignment == BY_USER:
                yield query, *logged.by_user()
            else:
                yield query, logged, np.ones(len(logged.user), bool)

    def by_query(self) -> Iterator[tuple[Query, Logged]]:
        return ((query, logged) for query, logged, _ in self._impressions())

    def survey(self) -> tuple[ABBaseline, Sites]:
        """What the log says of an A/B test, and what the other queries teach `learned` of each."""
        largest = {
            q.id for q in heapq.nlargest(MOST_QUERIES, self.queries, key=lambda q: q.traffic)
        }
        baseline, tests = ABBaseline(), []
        for query, logged, firsts in self._impressions():
            sums = logged.units(firsts, len(query.names)).sums()
            baseline += ABBaseline.of(sums, query.traffic)
            if query.id in largest:
                tests.append((query.id, QueryTest.of(Comparison.of(query.inputs).inputs, sums)))
        return baseline, Sites(tests)

    def scenarios(
        self, predicted: Mapping[str, float], sites: Sites | None
    ) -> Iterator[ReplayedQuery]:
        for query, logged, firsts in self._impressions():
            comparison = Comparison.of(query.inputs, query.others, predicted)
            comparison = replace(comparison, site=sites[query.id] if sites else None)
            yield ReplayedQuery(query, comparison, logged, firsts, self.fingerprint)


@contextmanager
def read_log(loaded: Iterable[tuple[Query, Logged, Order]]) -> Iterator[ReplayedLog]:
    queries, orders, returns, fingerprint = [], {}, Returns(), ""
    with tempfile.SpooledTemporaryFile(IN_MEMORY) as file:
        for query, logged, order in loaded:
            pickle.dump(logged, file, protocol=5)
            queries.append(query)
            orders[query.label] = order
            returns += Returns.of(logged.user, logged.candidate)
            about = query.id, query.names, query.candidates, query.traffic
            fingerprint = digest(fingerprint, *about, *logged)
        yield ReplayedLog(queries, orders, returns.assignment, fingerprint, file)
