"""The queries and input rankings of a forecast, which needs no ranking to have been logged."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from replay.errors import ReplayError, check_count, check_number
from replay.evaluation.selection.queries import LISTED, Query, Selection, SelectionRules
from replay.notices import counted
from replay.results.inspection import Miss
from replay.store.index import full_rankings
from replay.store.lists import Inputs, Ranking
from replay.system.database import Database, Relation
from replay.system.files import digest

#: A ranking with fewer impressions than this is too rare to be taken for a contender.
RARE = 10
CHALLENGER = "challenger"


@dataclass(frozen=True)
class ForecastDesign:
    depth: int = SelectionRules.depth
    rankings: int = SelectionRules.rankings
    overlap: float = 0.4
    queries: int = 50

    def __post_init__(self) -> None:
        check_count("--rankings", self.rankings, 2, 100)
        check_number("--overlap", self.overlap, 0, 1)
        check_count("--queries", self.queries, 1)


def challenger(usual: Ranking, spare: Ranking, overlap: float, rng: Generator) -> Ranking:
    """`usual`, with a share `overlap` of its items in place and the other places drawn again."""
    changed = max(len(usual) - round(overlap * len(usual)), 1 if spare else 2)
    places = rng.permutation(len(usual))[:changed]
    pool, ranking = [*(usual[place] for place in places), *spare[:changed]], list(usual)
    for place, drawn in zip(places, rng.permutation(len(pool)), strict=False):
        ranking[place] = pool[drawn]
    return tuple(ranking)


def _contenders(
    query: str, shown: list[Ranking], items: Ranking, field: ForecastDesign, seed: int
) -> dict[str, Ranking]:
    named = {f"r{n}": ranking for n, ranking in enumerate(shown, 1)} or {
        "usual": items[: field.depth]
    }
    usual, given = next(iter(named.values())), len(named)
    spare = tuple(item for item in items if item not in usual)
    rng = np.random.default_rng(int(digest(seed, query), 16))
    for _ in range(20 * field.rankings):
        if len(named) < field.rankings:
            ranking = challenger(usual, spare, field.overlap, rng)
            if ranking not in named.values():
                named[f"{CHALLENGER}{len(named) - given + 1}"] = ranking
    return named


def _from_log(
    db: Database,
    rows: Relation,
    field: ForecastDesign,
    seed: int,
    counts: dict[str, dict[Ranking, int]],
) -> Inputs:
    """A query's usual order sorts its items by how often and how high they were shown."""
    ordered: dict[str, list[str]] = defaultdict(list)
    for query, item in db.rows(
        f"""SELECT query, item FROM (
            SELECT query, item, sum(impressions * (720720 // position)) AS prominence
            FROM (SELECT query, impressions, unnest(items) AS item,
                generate_subscripts(items, 1) AS position
                FROM {rows})
            GROUP BY ALL)
        QUALIFY row_number() OVER (PARTITION BY query ORDER BY prominence DESC, item)
            <= {2 * field.depth}
        ORDER BY query, prominence DESC, item"""
    ):
        ordered[query].append(item)
    return {
        query: _contenders(query, [*counts[query]][: field.rankings], tuple(items), field, seed)
        for query, items in ordered.items()
        if len(items) >= field.depth
    }


def choose(db: Database, field: ForecastDesign, inputs: Inputs | None, seed: int) -> Selection:
    """The most shown queries, each with named inputs, its most shown rankings, or challengers."""
    named = "true"
    if inputs is not None and None not in inputs:
        db.register("named", pa.table({"query": [*inputs]}))
        named = "query IN (FROM named)"
    most_shown = db.table(
        f"""SELECT query FROM rankings WHERE {named} GROUP BY query
        ORDER BY max(len(items)) >= {field.depth} DESC, sum(impressions) DESC, query
        LIMIT {field.queries}"""
    )
    leading = db.column(f"FROM {most_shown}")
    rows = f"(FROM rankings SEMI JOIN {most_shown} USING (query))"
    counts: dict[str, dict[Ranking, int]] = defaultdict(dict)
    for query, ranking, shown in db.rows(
        f"""SELECT query, ranking, impressions FROM {full_rankings(field.depth, rows)}
        WHERE impressions >= {RARE} ORDER BY query, place"""
    ):
        counts[query][tuple(ranking)] = shown
    if inputs is None:
        chosen = _from_log(db, rows, field, seed, counts)
    else:
        chosen = {query: inputs.get(query) or inputs[None] for query in leading}
    queries = [
        Query(q, tuple(r), tuple(r.values()), tuple(counts[q].get(x, 0) for x in r.values()))
        for q in sorted(leading)
        if len(r := chosen.get(q, {})) > 1
    ]
    if not queries:
        raise ReplayError(
            "--inputs names no query of the log. Write the queries as the log does."
            if inputs is not None
            else f"No query has enough items for two rankings of {counted(field.depth, 'item')}. "
            "Lower --depth, or name the rankings with --inputs."
        )
    total = db.value("SELECT count(DISTINCT query) FROM rankings")
    kept = {query.id for query in queries}
    misses = [Miss(query, "it has too few items", None) for query in leading if query not in kept]
    return Selection(queries, total - len(queries), misses[:LISTED], 0).with_labels(db)


def challengers_note(selection: Selection, overlap: float) -> list[str]:
    made = sum(query.names[-1].startswith(CHALLENGER) for query in selection.queries)
    note = (
        f"In {made:,} of {counted(len(selection.queries), 'query', 'queries')} too few rankings "
        "repeat, so made-up challengers are compared: the usual order, perturbed, with "
        f"{overlap:.0%} of it kept in place (--overlap). --inputs names real ones."
    )
    return [note] if made else []
