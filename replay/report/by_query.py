"""The tables of a comparison of methods that go query by query, from its Parquet files."""

import polars as pl

from replay.report.grid import Grid, with_error
from replay.results.spill import Spill
from replay.results.study import Study

#: The page lists this many queries, and what was shown in this many. The Parquet files have all.
QUERIES_LISTED, QUERIES_DETAILED = 200, 30


def final_errors(study: Study, curves: Spill) -> Grid:
    final = curves.first_queries(QUERIES_LISTED).filter(checkpoint=study.impressions)
    methods, error = [*study.methods_run], pl.col("error")
    together = study.settings.get("runs_of_a_split", 1)
    of_worlds = final.group_by("query", "method", pl.col("repeat") // together).agg(
        error.mean(), runs=pl.len()
    )
    mean = (error * pl.col("runs")).sum() / pl.col("runs").sum()
    both = mean, (error.std() / pl.len().sqrt()).alias("se")
    found = of_worlds.group_by("query", "method").agg(*both).iter_rows()
    cells = {(query, method): with_error(mean, se) for query, method, mean, se in found}
    rows = [
        [query, *(cells[query, m] for m in methods)] for query in final["query"].unique().sort()
    ]
    return Grid(["query", *methods], rows)


def shown(study: Study, table: Spill) -> dict[str, Grid]:
    groups = table.first_queries(QUERIES_DETAILED).group_by("query", maintain_order=True)
    return {str(query): _most_shown(study, rows) for (query,), rows in groups}


def _most_shown(study: Study, of_query: pl.DataFrame, others: int = 5) -> Grid:
    """The input rankings of a query, and the other rankings that any method showed most."""
    methods = [*study.methods_run]
    tables = of_query.partition_by("method", as_dict=True)
    by_ranking = [*zip(*(tables[method,].to_dicts() for method in methods), strict=True)]
    rest = [rows for rows in by_ranking if rows[0]["name"] is None]
    rest.sort(key=lambda rows: -max(row["share"] for row in rows))
    lines = []
    for rows in by_ranking[: len(by_ranking) - len(rest)] + rest[:others]:
        name, items = rows[0]["name"], " › ".join(rows[0]["items"] or ())
        label = ": ".join(filter(None, [name, items])) or "all other rankings"
        lines.append([label, *(with_error(row["share"], row["share_se"], ".1%") for row in rows)])
    return Grid(["ranking", *methods], lines)
