"""Which queries of a store can be replayed, with which input rankings and candidates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from replay import limits
from replay.errors import check_count
from replay.evaluation.selection.source import WHOLE_LOG, Source
from replay.notices import counted
from replay.results.inspection import Miss
from replay.store.index import USUAL_DEPTH, full_rankings
from replay.store.lists import MOST_INPUTS, Inputs, Ranking
from replay.store.rare import rare_labels
from replay.system.database import Database, Relation

#: Of the queries that are left out, this many are listed. All are counted.
LISTED = 100


@dataclass(frozen=True)
class SelectionRules:
    depth: int = USUAL_DEPTH
    rankings: int = 3
    min_impressions: int = 100
    min_candidate: int = 40

    def __post_init__(self) -> None:
        check_count("--depth", self.depth, 1, limits.RANKING_ITEMS)
        check_count("--rankings", self.rankings, 2, MOST_INPUTS)
        check_count("--min-impressions", self.min_impressions, 2, 10**12)
        check_count("--min-candidate", self.min_candidate, 1, 10**12)


@dataclass(frozen=True)
class Query:
    id: str
    #: The input rankings' names.
    names: tuple[str, ...]
    #: The input rankings first, then the other candidates; and each one's impressions.
    candidates: tuple[Ranking, ...]
    impressions: tuple[int, ...]
    #: Its logged impressions of any ranking, by which it weighs in a replay.
    traffic: int = 0
    #: What results call it in place of its id, if it is rare.
    rare_label: str | None = None

    @property
    def label(self) -> str:
        return self.rare_label or self.id

    @property
    def inputs(self) -> tuple[Ranking, ...]:
        return self.candidates[: len(self.names)]

    @property
    def others(self) -> tuple[Ranking, ...]:
        return self.candidates[len(self.names) :]


@dataclass(frozen=True)
class Selection:
    queries: list[Query]
    #: How many queries were left out, and the nearest misses among them.
    left_out: int
    misses: list[Miss]
    #: Impressions whose ranking is shorter than the depth.
    too_short: int
    #: Impressions that logged other lists than the input rankings.
    other_lists: int = 0
    #: How many input rankings every query could have, with none far rarer than its present ones.
    possible_rankings: int = 0
    #: The share of the impressions that the busiest user has.
    busiest_user: float = 0

    def with_labels(self, db: Database) -> "Selection":
        """The same selection, in which no rare query is named."""
        named = [*(query.id for query in self.queries), *(miss.query for miss in self.misses)]
        labels = rare_labels(db, "impressions", named)
        return replace(
            self,
            queries=[replace(query, rare_label=labels.get(query.id)) for query in self.queries],
            misses=[replace(m, query=labels.get(m.query, m.query)) for m in self.misses],
        )


def _in_both_halves(db: Database, source: Source, depth: int) -> Relation:
    """The rankings that can be split: two users saw them, or it is not known who did."""
    if "user" not in db.sql(f"FROM {source.pages}").columns:
        return source.rankings
    of_one_user = f"""SELECT query, items[:{depth}] AS top FROM {source.pages} GROUP BY ALL
        HAVING min("user") = max("user") AND count("user") = count(*)"""
    return f"""(FROM {source.rankings} AS r
        ANTI JOIN ({of_one_user}) AS o ON r.query = o.query AND r.items[:{depth}] = top)"""


def _busiest_user(db: Database, source: Source) -> float:
    if "user" not in db.sql(f"FROM {source.pages}").columns:
        return 0
    by_user = f'SELECT "user", count(*) AS shown FROM {source.pages} GROUP BY 1'
    return (
        db.value(f'SELECT max(shown) FILTER ("user" NOT NULL) / sum(shown) FROM ({by_user})') or 0
    )


def _possible_rankings(db: Database, logged: Relation, rules: SelectionRules) -> int:
    """A further ranking counts if it has half the impressions of the rarest input ranking."""
    most = db.value(
        f"""WITH rarest AS (
            SELECT query, impressions AS shown FROM {logged}
            WHERE place = {rules.rankings} AND impressions >= {rules.min_impressions}),
        by_query AS (
            SELECT count(*) AS rankings FROM {logged} JOIN rarest USING (query)
            WHERE impressions >= greatest(shown / 2, {rules.min_impressions}) GROUP BY query)
        SELECT min(rankings) FROM by_query"""
    )
    return min(most or 0, MOST_INPUTS)


def select(db: Database, rules: SelectionRules, source: Source = WHOLE_LOG) -> Selection:
    usable = _in_both_halves(db, source, rules.depth)
    logged = db.table(f"FROM {full_rankings(rules.depth, usable)}")
    total, too_short = db.row(
        f"SELECT count(DISTINCT query), sum(impressions) FILTER (len(items) < {rules.depth}) "
        "FROM rankings"
    )
    if source.inputs is None:
        chosen, misses = _most_shown(db, logged, rules)
    else:
        chosen, misses = _named(db, logged, rules, source.inputs, source.without_inputs)
    queries = _with_candidates(db, logged, rules, chosen, source)
    return Selection(
        queries=queries,
        left_out=max(total - len(queries), len(misses)),
        misses=misses[:LISTED],
        too_short=too_short or 0,
        other_lists=source.other_lists,
        possible_rankings=0 if source.inputs else _possible_rankings(db, logged, rules),
        busiest_user=_busiest_user(db, source),
    ).with_labels(db)


def _most_shown(db: Database, logged: Relation, rules: SelectionRules) -> tuple[Inputs, list[Miss]]:
    top = f"(FROM {logged} WHERE place <= {rules.rankings})"
    enough = f"place = {rules.rankings} AND impressions >= {rules.min_impressions}"
    qualifying = f"SELECT query FROM {top} WHERE {enough}"
    chosen: dict[str | None, dict[str, Ranking]] = defaultdict(dict)
    for query, place, ranking in db.rows(
        f"SELECT query, place, ranking FROM {top} WHERE query IN ({qualifying}) ORDER BY ALL"
    ):
        chosen[query][f"r{place}"] = tuple(ranking)
    rest = db.rows(
        f"""WITH longest AS (SELECT query, max(len(items)) AS length FROM rankings GROUP BY query),
        counts AS (
            SELECT query, count(*) AS found, min(impressions) AS least,
                count_if(impressions >= {rules.min_impressions}) AS ample
            FROM {top} GROUP BY query)
        SELECT query, length, coalesce(found, 0) AS found, least, ample
        FROM longest LEFT JOIN counts USING (query) WHERE query NOT IN ({qualifying})
        ORDER BY found DESC, least DESC, length DESC, query LIMIT {LISTED}"""
    )
    return chosen, [_miss(rules, *row) for row in rest]


def _miss(
    rules: SelectionRules, query: str, length: int, found: int, least: int, ample: int
) -> Miss:
    if not found and length >= rules.depth:
        reason = "no ranking of it was seen by two users, so it cannot be split into halves"
        return Miss(query, reason, None)
    if not found:
        reason = f"its longest ranking has {counted(length, 'item')}, fewer than {rules.depth}"
        return Miss(query, reason, f"--depth {length}")
    fewer = [f"--rankings {ample}"] if 2 <= ample < rules.rankings else []
    if found < rules.rankings:
        reason = f"it has {counted(found, 'ranking')} at depth {rules.depth}, not {rules.rankings}"
        lower = [f"--rankings {found} --min-impressions {least}"] if min(found, least) >= 2 else []
        return Miss(query, reason, next(iter(fewer + lower), None))
    reason = (
        f"the least shown of its top {found} rankings has {counted(least, 'impression')}, "
        f"fewer than {rules.min_impressions}"
    )
    lower = [f"--min-impressions {least}"] if least >= 2 else []
    return Miss(query, reason, " or ".join(fewer + lower) or None)


def _as_relation(db: Database, chosen: Inputs) -> Relation:
    pairs = [(query, list(ranking)) for query in chosen for ranking in chosen[query].values()]
    schema = pa.schema({"query": pa.string(), "ranking": pa.list_(pa.string())})
    columns = [[query for query, _ in pairs], [ranking for _, ranking in pairs]]
    db.register("chosen", pa.table(columns, schema=schema))
    return "chosen"


def _named(
    db: Database, logged: Relation, rules: SelectionRules, inputs: Inputs, without_inputs: str
) -> tuple[Inputs, list[Miss]]:
    known = db.column("SELECT DISTINCT query FROM rankings ORDER BY query")
    if None in inputs:
        inputs = {query: inputs.get(query, inputs[None]) for query in known}
    rows = db.rows(f"""SELECT query, ranking, impressions FROM {logged}
        SEMI JOIN {_as_relation(db, inputs)} USING (query, ranking)""")
    counts = {(query, tuple(ranking)): impressions for query, ranking, impressions in rows}
    chosen: dict[str | None, Mapping[str, Ranking]] = {}
    misses = []
    for query in sorted(map(str, inputs)):
        least, name = min((counts.get((query, r), 0), n) for n, r in inputs[query].items())
        if least >= rules.min_impressions:
            chosen[query] = inputs[query]
            continue
        reason = (
            f"its input ranking {name!r} has {counted(least, 'impression')} in the log, "
            f"fewer than {rules.min_impressions}"
        )
        remedy = f"--min-impressions {least}" if least >= 2 else None
        misses.append((least, Miss(query, reason, remedy)))
    unnamed = [Miss(query, without_inputs, None) for query in known if query not in inputs]
    nearest = [miss for _, miss in sorted(misses, key=lambda entry: -entry[0])]
    return chosen, nearest + unnamed


def _with_candidates(
    db: Database, logged: Relation, rules: SelectionRules, chosen: Inputs, source: Source
) -> list[Query]:
    counts: dict[str, dict[Ranking, int]] = defaultdict(dict)
    for query, ranking, impressions in db.rows(
        f"""SELECT query, ranking, impressions FROM {logged}
        JOIN (SELECT query, flatten(list(ranking)) AS allowed
            FROM {_as_relation(db, chosen)} GROUP BY query) USING (query)
        WHERE impressions >= {max(min(rules.min_candidate, rules.min_impressions), 2)}
            AND list_has_all(allowed, ranking)"""
    ):
        counts[query][tuple(ranking)] = impressions
    sql = f"""SELECT query, sum(impressions)::BIGINT FROM {source.rankings}
        SEMI JOIN {_as_relation(db, chosen)} USING (query) GROUP BY query"""
    traffic, queries = dict(db.rows(sql)), []
    for query, count in sorted(counts.items()):
        inputs = list(chosen[query].values())
        others = sorted(r for r in count if count[r] >= rules.min_candidate and r not in inputs)
        candidates = (*inputs, *others)
        shown = tuple(map(count.__getitem__, candidates))
        queries.append(Query(query, tuple(chosen[query]), candidates, shown, traffic[query]))
    return queries


def pairs_of(queries: Sequence[Query]) -> list[tuple[str, str]]:
    """Each query's items, in the order in which its `Comparison` numbers them."""
    return [
        (query.id, item)
        for query in queries
        for item in dict.fromkeys(item for ranking in query.inputs for item in ranking)
    ]
