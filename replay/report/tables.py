"""The tables and sentences that describe a run, for the terminal and the page alike."""

import json
from typing import Any

import polars as pl

from replay.notices import counted
from replay.report.grid import Grid, with_error
from replay.results.answer import Summary, beaten_by
from replay.results.record import Record
from replay.results.statistics import BASELINE, LEVEL


def _final(found: dict[str, Any], score: str, form: str = ".3f") -> str:
    if found[score] is None:
        return "-"
    return with_error(found[score][-1], found[f"{score}_se"][-1], form)


def is_replay(summary: Summary) -> bool:
    return summary["settings"]["command"] == "run"


def source(summary: Summary) -> str:
    settings = summary["settings"]
    if is_replay(summary):
        return f"Replay of {settings['metric']}" + " on a synthetic log" * settings["synthetic"]
    return f"Simulation {settings['world']} with synthetic {settings['user']} users"


def subject(summary: Summary) -> str:
    settings = summary["settings"]
    return (
        f"{source(summary)}: {counted(summary['queries'], 'query', 'queries')}, "
        f"{counted(settings['impressions'], 'impression')}, "
        f"{counted(settings['repeats'], 'repeat')}"
    )


def errors(summary: Summary) -> Grid:
    scores = {"error": "error", "error_vs_pool": "error vs pool", "coverage": "coverage"}
    rows = [
        [method, *(_final(found, score) for score in scores)]
        for method, found in summary["methods"].items()
    ]
    floor = with_error(summary["noise_floor"], summary["noise_floor_se"])
    return Grid(["method", *scores.values()], [*rows, ["noise floor", floor, "", ""]])


def _saving(found: dict[str, Any]) -> str:
    saving, low, high = (found[f"saving{end}"] for end in ("", "_low", "_high"))
    if saving is None:
        return "-" if low is None else f"at least {low:.0%}"
    if low is None:
        return f"{saving:.0%}" + ("" if high is None else f" (none to {high:.0%})")
    return f"{saving:.0%} ({low:.0%} to {1 if high is None else high:.0%})"


def traffic(summary: Summary) -> Grid:
    rows = [
        [
            method,
            f"{needed:,}" if (needed := found["impressions_needed"]) else "not reached",
            "baseline" if method == BASELINE else _saving(found),
            ", ".join(beaten_by(summary, method)) or "-",
        ]
        for method, found in summary["methods"].items()
    ]
    return Grid(["method", "impressions", "saving over A/B", "beats"], rows, (0, 3))


def traffic_caption(summary: Summary) -> str:
    return (
        f"Impressions to reach an {summary['basis'].replace('_', ' ')} of "
        f"{summary['target_error']:.3f}, and the saving with its 95% interval. A method beats "
        f"another if its final error is lower in a paired test (Holm-corrected p < {LEVEL})."
    )


def comparisons(summary: Summary) -> Grid:
    rows = [
        [
            pair["method"],
            pair["other"],
            with_error(pair["difference"], pair["difference_se"]),
            "< 0.001" if pair["p_holm"] < 0.001 else f"{pair['p_holm']:.3f}",
            "yes" if pair["p_holm"] < LEVEL else "no",
        ]
        for pair in summary["comparisons"]
    ]
    return Grid(["method", "against", "difference", "corrected p", "significant"], rows, (0, 1, 4))


def by_query(record: Record, most: int) -> Grid:
    """Final errors of the first `most` queries."""
    final = record.curves.filter(pl.col("checkpoint") == record.summary["settings"]["impressions"])
    methods, cells = [*record.summary["methods"]], {}
    for score in ("error", "noise_floor"):
        mean, error = pl.col(score).mean(), (pl.col(score).std() / pl.len().sqrt()).alias("se")
        for query, method, *both in final.group_by("query", "method").agg(mean, error).iter_rows():
            cells[query, method, score] = with_error(*both)
    columns = [(methods[0], "noise_floor"), *((method, "error") for method in methods)]
    queries = final["query"].unique().sort().head(most)
    rows = [[query, *(cells[query, *column] for column in columns)] for query in queries]
    return Grid(["query", "noise floor", *methods], rows)


def input_shares(summary: Summary) -> Grid:
    rows = [
        [method, with_error(found["input_share"], found["input_share_se"], ".1%")]
        for method, found in summary["methods"].items()
    ]
    return Grid(["method", "on input rankings"], rows)


def shown(record: Record, query: str, others: int = 5) -> Grid:
    """The input rankings of a query, and the other rankings that any method showed most."""
    methods = [*record.summary["methods"]]
    tables = record.shown.filter(pl.col("query") == query).partition_by("method", as_dict=True)
    by_ranking = [*zip(*(tables[method,].to_dicts() for method in methods), strict=True)]
    rest = [rows for rows in by_ranking if rows[0]["name"] is None]
    rest.sort(key=lambda rows: -max(row["share"] for row in rows))
    lines = []
    for rows in by_ranking[: len(by_ranking) - len(rest)] + rest[:others]:
        name, items = rows[0]["name"], " › ".join(rows[0]["items"] or ())
        label = ": ".join(filter(None, [name, items])) or "all other rankings"
        lines.append([label, *(with_error(row["share"], row["share_se"], ".1%") for row in rows)])
    return Grid(["ranking", *methods], lines)


def settings(summary: Summary) -> Grid:
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in summary["settings"].items()
    ]
    return Grid(["setting", "value"], rows, (0, 1))


def notes(summary: Summary) -> list[str]:
    left_out, ties = summary["left_out"], summary["ties"]
    found = [f"Skipped {method}: {reason}." for method, reason in summary["skipped"].items()]
    if left_out["queries"]:
        query, reason = next(iter(left_out["reasons"].items()))
        count = counted(left_out["queries"], "query", "queries")
        found.append(f"Left out {count}. The nearest miss is {query!r}: {reason}.")
    if left_out["short_impressions"]:
        count = counted(left_out["short_impressions"], "impression")
        found.append(f"Left out {count} with a ranking shorter than --depth.")
    if ties["tied"]:
        found.append(
            f"The truth has exact ties in {ties['tied']:,} of {ties['pairs']:,} pairs. They count "
            "as errors unless a method ties them too."
        )
    return found + summary["notes"]
