"""The tables and sentences that describe a run, for the terminal and the page alike."""

import json
from typing import Any

import polars as pl

from replay.analysis.wording import rounded
from replay.notices import counted
from replay.report.grid import Grid, with_error
from replay.results.answer import AMPLE_CLICKS, beaten_by
from replay.results.record import Record, Summary
from replay.results.statistics import BASELINE, LEVEL


def _final(found: dict[str, Any], score: str, form: str = ".3f") -> str:
    if found.get(score) is None:
        return "-"
    return with_error(found[score][-1], found[f"{score}_se"][-1], form)


def is_replay(summary: Summary) -> bool:
    return summary["settings"]["command"] == "run"


def has(summary: Summary, score: str) -> bool:
    """Whether any method has this field. Results of format 1 lack the later ones."""
    return any(found.get(score) is not None for found in summary.get("methods", {}).values())


def is_too_small(summary: Summary) -> bool:
    """Whether the log has too few clicks for its figures to be shown without being asked for."""
    if summary["settings"]["command"] == "simulate" or summary["format"] == 1:
        return False
    return not summary["fit"] or summary["fit"]["clicks"] < AMPLE_CLICKS


def shows_held_out(summary: Summary) -> bool:
    """By ranker, a repeat draws its impressions from half of the log. Unless that half is far
    larger than the draw, the draws only repeat the half's own noise."""
    if not has(summary, "differences"):
        return False
    logged = sum(ranker["impressions"] for ranker in summary["rankers"].values())
    return logged >= 20 * summary["settings"]["impressions"]


def _kind_of_run(summary: Summary) -> str:
    settings = summary["settings"]
    by = " by ranker" if settings.get("by") == "ranker" else ""
    if settings["command"] == "simulate":
        return f"Simulation {settings['world']}{by} with synthetic {settings['user']} users"
    kind = "Forecast"
    if is_replay(summary):
        kind = "Replay and forecast" if has(summary, "forecast_error") else "Replay"
    where = " on a synthetic log" if settings["synthetic"] else ""
    return f"{kind} of {settings['metric']}{by}{where}"


def subject(summary: Summary) -> str:
    settings = summary["settings"]
    repeats = counted(settings["repeats"], "repeat")
    if settings.get("forecast_repeats", settings["repeats"]) != settings["repeats"]:
        repeats += f" ({settings['forecast_repeats']:,} of the forecast)"
    return (
        f"{_kind_of_run(summary)}: {counted(summary['queries'], 'query', 'queries')}, "
        f"{counted(settings['impressions'], 'impression')}, {repeats}"
    )


def _bias(found: dict[str, Any]) -> str:
    if found["bias"] is None:
        return "-"
    return f"{found['bias']:.1%} ({found['bias_low']:.1%} to {found['bias_high']:.1%})"


def errors(summary: Summary) -> Grid:
    """The final errors: the forecast's, if there is one, and those that were measured."""
    methods, columns = summary["methods"].values(), {}
    if has(summary, "forecast_error"):
        columns["forecast error"] = [_final(found, "forecast_error") for found in methods]
        columns["bias"] = [*map(_bias, methods)]
    if has(summary, "error"):
        title = "held-out error" if is_replay(summary) else "error"
        columns[title] = [_final(found, "error") for found in methods]
    if not has(summary, "forecast_error"):
        columns["coverage"] = [_final(found, "coverage") for found in methods]
    rows = [[*row] for row in zip(summary["methods"], *columns.values(), strict=True)]
    if is_replay(summary):
        floor = with_error(summary["noise_floor"], summary["noise_floor_se"])
        rows.append(["noise floor", *(floor * (title == "held-out error") for title in columns)])
    return Grid(["method", *columns], rows)


def replay_errors(summary: Summary) -> Grid:
    rows = [
        [
            method,
            _final(found, "error"),
            with_error(found.get("expected_error"), found.get("expected_error_se")),
            _final(found, "error_vs_pool"),
            _final(found, "coverage"),
        ]
        for method, found in summary["methods"].items()
    ]
    return Grid(["method", "held-out error", "expected", "error vs pool", "coverage"], rows)


def misfits(summary: Summary) -> Grid:
    rows = []
    for kind in ("click", "value"):
        found = summary["fit"][f"{kind}_misfit"]
        unseen = "any size" if found["unseen"] is None else f"{found['unseen']:.1%}"
        size = f"{found['estimate']:.1%} ({found['low']:.1%} to {found['high']:.1%})"
        rows.append([f"{kind}s", size, unseen])
    return Grid(["of", "misfit", "could go unseen"], rows)


def _saving(found: dict[str, Any]) -> str:
    saving, low, high = (found[f"saving{end}"] for end in ("", "_low", "_high"))
    if saving is None:
        return "-" if low is None else f"at least {low:.0%}"
    if low is None:  # The interval includes that the method never gets as good as A/B.
        return f"{saving:.0%} (could be none)"
    return f"{saving:.0%} ({low:.0%} to {1 if high is None else high:.0%})"


def _few(methods: list[str]) -> str:
    return f"{len(methods)} methods" if len(methods) > 3 else ", ".join(methods) or "-"


def _to_decide(summary: Summary, found: dict[str, Any]) -> str:
    if not found.get("decided"):
        return "-"
    needed = found["impressions_to_decide"]
    return f"{needed:,}" if needed else f"over {summary['settings']['impressions']:,}"


def _to_find_lift(summary: Summary) -> Grid:
    rows = []
    for method, needed in summary["needed"].items():
        found = summary["methods"].get(method, {})
        amounts = [rounded(needed[key]) if needed[key] else "-" for key in ("impressions", "days")]
        if method in summary["refuted"]:
            amounts = ["refuted", "-"]
        rows.append([method, *amounts, _bias(found) if found else "-"])
    header = ["method", "impressions", "days, at least", "bias (95% interval)"]
    return Grid(header, rows, minor=(2,))


def overview(summary: Summary) -> Grid:
    """A row for each method, with what the answer rests on."""
    if "needed" in summary:
        return _to_find_lift(summary)
    rows = [
        [
            method,
            _final(found, summary.get("basis", "error")),
            "baseline" if method == BASELINE else _saving(found),
            _to_decide(summary, found),
            f"{found['decided_wrongly'][-1]:.1%}" if found.get("decided_wrongly") else "-",
        ]
        for method, found in summary["methods"].items()
    ]
    return Grid(
        ["method", "error", "traffic saved", "sure after", "sure but wrong"], rows, minor=(1,)
    )


def overview_caption(summary: Summary) -> str:
    impressions = summary["settings"]["impressions"]
    if "needed" in summary:
        return (
            f"The traffic to find a {summary['settings']['lift'] * 100:g}% lift four times in "
            "five. Interleaving has no figure, since it gives a preference and no lift."
        )
    return (
        f"Error: the share of pairs of rankings in the wrong order after {impressions:,} "
        "impressions, ± its standard error. Traffic saved: to reach A/B's error, with a 95% "
        "interval. Sure after: the impressions until half of the pairs are decided."
    )


def decisions(summary: Summary) -> Grid:
    """Of the methods that have intervals."""
    rows, settings = [], summary["settings"]
    for method, found in summary["methods"].items():
        if found.get("decided"):
            needed, daily = found["impressions_to_decide"], settings["daily_impressions"]
            days = [rounded(needed / daily) if needed else "-"] if daily else []
            finals = (_final(found, score, ".1%") for score in ("decided", "decided_wrongly"))
            rows.append([method, _to_decide(summary, found), *days, *finals])
    days = ["days"] if settings.get("daily_impressions") else []
    return Grid(["method", "impressions", *days, "pairs decided", "decided wrongly"], rows)


def decisions_caption(summary: Summary) -> str:
    settings = summary["settings"]
    when = (
        "a difference of the estimated size is" if has(summary, "gaps") else "half of the pairs are"
    )
    noisy = is_replay(summary) and not has(summary, "forecast_error")
    judge = "the held-out half, which can be wrong too" if noisy else "the true values"
    return (
        f"Stopping when sure: the impressions until {when} decided by any-time intervals, and the "
        f"share of pairs decided after {settings['impressions']:,}. A decision is wrong if it goes "
        f"against {judge}."
    )


def traffic(summary: Summary) -> Grid:
    rows = [
        [
            method,
            f"{needed:,}" if (needed := found["impressions_needed"]) else "not reached",
            "baseline" if method == BASELINE else _saving(found),
            _few(beaten_by(summary, method)),
        ]
        for method, found in summary["methods"].items()
    ]
    return Grid(["method", "impressions", "saving over A/B", "beats"], rows, (0, 3), minor=(3,))


def differences(summary: Summary) -> Grid:
    rows = [
        [
            method,
            f"{pair['ranker']} − {pair['other']}",
            f"{pair['difference']:.4g}",
            f"{pair['low']:.4g} to {pair['high']:.4g}",
            "-" if method == BASELINE else "no" if found["disagrees"] else "yes",
        ]
        for method, found in summary["methods"].items()
        for pair in found["differences"]
    ]
    header = ["method", "rankers", "difference", "95% interval", "agrees with A/B"]
    return Grid(header, rows, (0, 1, 4), minor=(2,))


def main(summary: Summary) -> Grid:
    return differences(summary) if has(summary, "differences") else errors(summary)


def main_caption(summary: Summary) -> str:
    if not has(summary, "differences"):
        return f"{subject(summary)}. Means ± standard errors."
    shown = sum(ranker["impressions"] for ranker in summary["rankers"].values())
    return (
        f"{_kind_of_run(summary)}. Differences for one impression, from all {shown:,} impressions."
    )


def traffic_caption(summary: Summary) -> str:
    if summary["basis"] == "variance":
        return (
            f"Impressions to be as precise as A/B is after {summary['settings']['impressions']:,}, "
            "and the saving with its 95% interval. A method beats another if its variance is lower."
        )
    return (
        f"Impressions to reach {'an' if summary['basis'][0] == 'e' else 'a'} "
        f"{summary['basis'].replace('_', ' ')} of "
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
    curves = record.tables.get("forecast.parquet", record.tables["curves.parquet"])
    final = curves.first_queries(most).filter(checkpoint=record.summary["settings"]["impressions"])
    methods, error = [*record.summary["methods"]], pl.col("error")
    both = error.mean(), (error.std() / pl.len().sqrt()).alias("se")
    found = final.group_by("query", "method").agg(*both).iter_rows()
    cells = {(query, method): with_error(mean, se) for query, method, mean, se in found}
    rows = [
        [query, *(cells[query, m] for m in methods)] for query in final["query"].unique().sort()
    ]
    return Grid(["query", *methods], rows)


def input_shares(summary: Summary) -> Grid:
    rows = [
        [method, with_error(found["input_share"], found["input_share_se"], ".1%")]
        for method, found in summary["methods"].items()
    ]
    return Grid(["method", "on input rankings"], rows)


def shown(summary: Summary, of_query: pl.DataFrame, others: int = 5) -> Grid:
    """The input rankings of a query, and the other rankings that any method showed most."""
    methods = [*summary["methods"]]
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


def settings(summary: Summary) -> Grid:
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in summary["settings"].items()
    ]
    return Grid(["setting", "value"], rows, (0, 1))


def notes(summary: Summary) -> list[str]:
    if "methods" not in summary:
        return summary["notes"]
    left_out, ties = summary["left_out"], summary["ties"]
    found = [f"Skipped {method}: {reason}." for method, reason in summary["skipped"].items()]
    if left_out["queries"]:
        found.append(f"Left out {counted(left_out['queries'], 'query', 'queries')}.")
        if is_replay(summary):
            query, reason = next(iter(left_out["reasons"].items()))
            found[-1] += f" The nearest miss is {query!r}: {reason}."
        else:
            found[-1] += " The fit learns from them too, and --queries runs more."
    if left_out["short_impressions"]:
        count = counted(left_out["short_impressions"], "impression")
        found.append(f"Left out {count} with a ranking shorter than --depth.")
    if ties["tied"]:
        found.append(
            f"The truth has exact ties in {ties['tied']:,} of {ties['pairs']:,} pairs. They count "
            "as errors unless a method ties them too."
        )
    return found + summary["notes"]
