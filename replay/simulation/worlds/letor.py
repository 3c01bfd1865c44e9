"""The paper's LETOR simulation: real relevance labels and features, synthetic users."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from replay.arrays import Counts
from replay.engine.environment import Environment
from replay.errors import ReplayError, check_choice
from replay.ingest.formats.svmlight import JudgedQuery
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled
from replay.simulation.worlds.simulated import (
    Catalogue,
    Design,
    compared,
    noisy_prediction,
    simulated_world,
    single_amounts,
)
from replay.simulation.worlds.users import SimulatedUsers, expected_clicks
from replay.system.files import digest

#: Each repeat draws this many documents of one query.
DOCUMENTS = 20
#: TF, IDF, TF-IDF, BM25 and LMIR.JM, by a collection's number of features. OHSUMED has 45, MQ2007
#: and MQ2008 have 46, and HP, NP and TD have 64. The ids are partly inferred from the values.
USUAL_FEATURES = {45: (31, 35, 39, 41, 44), 46: (5, 10, 15, 37, 40), 64: (5, 10, 15, 25, 40)}


@compiled
class QueryTraffic(NamedTuple):
    """Users of many queries, of which one is drawn for each impression."""

    #: Their items are those of all queries in a row, and query q's begin at first_item[q].
    users: Any
    first_item: Counts
    #: By query, ranker and position.
    inputs: Any

    def arrive(self, impression: Impression, rng: Generator) -> None:
        impression.query[0] = int(rng.random() * len(self.inputs))

    def answer(self, impression: Impression, rng: Generator) -> int:
        query, row = impression.query[0], 0
        while row < self.inputs.shape[1] and not impression.shows(self.inputs[query, row]):
            row += 1
        for position in range(len(impression.items)):
            impression.items[position] += self.first_item[query]
        self.users.answer(impression, rng)
        for position in range(len(impression.items)):
            impression.items[position] -= self.first_item[query]
        return row


def choose_features(queries: Sequence[JudgedQuery], asked: Sequence[int] | None) -> tuple[int, ...]:
    widths = {query.file: max(query.feature_ids) for query in queries}
    if asked is None:
        if len(set(widths.values())) > 1 or min(widths.values()) not in USUAL_FEATURES:
            found = ", ".join(f"{file} has {width}" for file, width in widths.items())
            raise ReplayError(
                f"No default ranking features are known for these files ({found} features). "
                "Give files of one collection, or name the features, as in --features 5,10,15."
            )
        return USUAL_FEATURES[min(widths.values())]
    if len(set(asked)) < max(len(asked), 2):
        raise ReplayError("--features needs two or more different ids, one for each ranking.")
    for query in queries:
        if unknown := [feature for feature in asked if feature not in query.feature_ids]:
            raise ReplayError(
                f"{query.file} has no feature {unknown[0]}. Give --features from "
                f"{min(query.feature_ids)} to {max(query.feature_ids)}."
            )
    return tuple(asked)


class JudgedQueries:
    """Each input ranking sorts the documents by one feature."""

    key = "letor"

    def __init__(
        self,
        queries: Sequence[JudgedQuery],
        features: Sequence[int] | None,
        design: Design,
        metric: str = "dwell",
    ) -> None:
        check_choice("--metric", metric, ("dwell", "clicks"))
        self.timed = metric == "dwell"
        design.check_items(DOCUMENTS, "The LETOR simulation")
        self.design, self.features = design, choose_features(queries, features)
        self.queries = [
            (query.id, query.relevance, query.columns(self.features))
            for query in sorted(queries, key=lambda query: query.id)
            if len(query.relevance) >= DOCUMENTS
        ]
        if not self.queries:
            largest = max(queries, key=lambda query: len(query.relevance))
            raise ReplayError(
                f"No query has the {DOCUMENTS} documents that the simulation draws. The largest, "
                f"qid {largest.id} in {largest.file}, has {len(largest.relevance)}. Add more files."
            )
        parts = [part for query in self.queries for part in query]
        self.fingerprint = digest(self.key, asdict(design), self.features, metric, *parts)

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        query = int(rng.integers(len(self.queries)))
        return simulated_world(
            self.queries[query][0], *self.draw(query, rng), self.design.users, rng
        )

    def draw(self, query: int, rng: Generator) -> tuple[Catalogue, dict[str, Counts]]:
        _, relevance, scores = self.queries[query]
        drawn = rng.choice(len(relevance), DOCUMENTS, replace=False)
        grade = relevance[drawn] + 1
        mean = grade * rng.uniform(1, 20, DOCUMENTS)
        catalogue = Catalogue(
            names=[f"document{number}" for number in drawn],
            attraction=np.minimum(grade * rng.uniform(0, 0.5, DOCUMENTS), 1),
            values=single_amounts(mean, np.ones(DOCUMENTS), exponential=True),
            mean=mean,
            variance=mean**2,
            predicted_variance=noisy_prediction(mean**2, rng),
        )
        if not self.timed:
            ones, zeros = np.ones(DOCUMENTS), np.zeros(DOCUMENTS)
            values = single_amounts(ones, ones, exponential=False)
            catalogue = replace(
                catalogue, values=values, mean=ones, variance=zeros, predicted_variance=zeros
            )
        rankings = {
            f"feature {feature}": np.lexsort((rng.random(DOCUMENTS), -column))[: self.design.depth]
            for feature, column in zip(self.features, scores[drawn].T, strict=True)
        }
        return catalogue, rankings


class JudgedRankers(JudgedQueries):
    """Each feature is a ranker, and all queries come equally often."""

    key = "letor by ranker"

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        count, comparisons, used = len(self.queries), [], []
        for catalogue, rankings in (self.draw(query, rng) for query in range(count)):
            comparison, items = compared(catalogue, rankings)
            comparisons.append(comparison)
            used.append((catalogue.attraction[items], catalogue.mean[items]))
        attraction, mean = map(np.concatenate, zip(*used, strict=True))
        values = single_amounts(mean, np.ones(len(mean)), exponential=self.timed)
        behaviour = self.design.users(len(mean), self.design.depth, rng)
        users = SimulatedUsers(comparison.inputs[:0], attraction, values, behaviour)

        first_item = np.cumsum([0, *(len(one.items) for one in comparisons)])
        inputs = np.array([one.inputs for one in comparisons])
        shown = (inputs + first_item[:-1, None, None]).reshape(-1, self.design.depth)
        chance, worth = expected_clicks(users, shown)
        truth = (chance * worth * mean[shown]).sum(axis=1).reshape(count, -1).mean(axis=0)
        widest = replace(max(comparisons, key=lambda one: len(one.items)), queries=comparisons)
        # φ belongs to one query's items, so it is not scored.
        by_item = np.full(len(widest.items), np.nan)
        unknown = np.full(inputs.shape[1:], np.nan), by_item, by_item
        traffic = QueryTraffic(users, first_item, inputs)
        return Environment("all", tuple(rankings), widest, traffic, truth, truth, *unknown)
