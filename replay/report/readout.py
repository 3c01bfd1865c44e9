"""The tables and sentences that describe a test's read-out, for the terminal and the page alike."""

from typing import Any

from replay.analysis.lifts import Lift
from replay.analysis.planning import Needed
from replay.analysis.wording import change, plan_sentence, rounded, title
from replay.report.grid import Grid
from replay.results.record import Summary

#: The terminal lists this many rankers, queries or further metrics. The report has all.
LISTED = 6


def is_readout(summary: Summary) -> bool:
    """Whether it is from `compare`, or from a `run --by ranker` of format 3."""
    return "lifts" in summary


def is_interleaved(summary: Summary) -> bool:
    return "teams" in summary["assumptions"]


def subject(summary: Summary) -> str:
    settings = summary["settings"]
    kind = "Interleaved test" if is_interleaved(summary) else "A/B test"
    if summary.get("best") is not None:
        kind = "Test by query"
    elif not summary["rankers"]:
        kind = "Plan for a test"
    return f"{kind} of {settings['metric']}" + (
        ", on a synthetic log" if settings["synthetic"] else ""
    )


def lifts(summary: Summary, **wanted: str) -> list[Lift]:
    rows = summary["lifts"]
    return [Lift(**row) for row in rows if all(row[key] == wanted[key] for key in wanted)]


def deciding_lifts(summary: Summary) -> list[Lift]:
    """Those of the first metric by plain A/B, and by the estimators that the answer rests on."""
    answer = summary["answer"]
    estimators = "ab", "teams", answer["estimator"], answer["likely_estimator"]
    rows = lifts(summary, metric=summary["settings"]["metric"], per=answer["per"])
    return sorted((row for row in rows if row.estimator in estimators), key=lambda row: row.ranker)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def main(summary: Summary, most: int | None = None) -> Grid:
    """The control, and the `most` other rankers with the highest values."""
    sizes, control, rows = summary["rankers"], summary["control"], deciding_lifts(summary)
    plain = {row.ranker: row for row in rows if row.estimator in ("ab", "teams")}
    kept = sorted(plain, key=lambda ranker: -plain[ranker].value)[:most]
    base = next(iter(plain.values())).control_value
    lines = [[f"{control} (control)", f"{sizes[control]['units']:,}", _number(base), "", ""]]
    for row in rows:
        if row.ranker in kept:
            own = f"{sizes[row.ranker]['units']:,}", _number(row.value)
            label = f"{row.ranker}, {title(row.estimator)}"
            lines.append([label, *(own if row is plain[row.ranker] else ("", "")), *change(row)])
    has_users = any(row["per"] == "user" for row in summary["lifts"])
    if is_interleaved(summary):  # It has no figures per user.
        has_users = any(size["units"] < size["impressions"] for size in sizes.values())
    measure = f"{summary['settings']['metric']} per {summary['answer']['per']}"
    value, lift = ("credit", "lead") if is_interleaved(summary) else ("value", "lift")
    header = [measure, "users" if has_users else "impressions", value, lift, "95% interval"]
    return Grid(header, lines, minor=(1, 2))


def all_lifts(summary: Summary, metric: str) -> Grid:
    refuted = {check["name"] for check in summary["checks"] if not check["passed"]}
    rows = [
        [
            f"{row.ranker}, {title(row.estimator)}"
            + (" (refuted)" if row.estimator in refuted else ""),
            row.per,
            f"{row.difference:+.4g}",
            *change(row),
        ]
        for row in sorted(lifts(summary, metric=metric), key=lambda row: (row.per, row.ranker))
    ]
    lift = "lead" if is_interleaved(summary) else "lift"
    return Grid([metric, "per", "difference", lift, "95% interval"], rows, (0, 1), minor=(2,))


def other_metrics(summary: Summary) -> list[str]:
    """A line for each, by the estimator that assumes least."""
    answer, lines = summary["answer"], []
    estimator = "teams" if is_interleaved(summary) else answer["estimator"] or "ab"
    for metric in summary["settings"]["metrics"][1:]:
        rows = lifts(summary, metric=metric, per=answer["per"], estimator=estimator)
        if 0 < len(rows) <= 2:
            changes = ["{} {} ({})".format(row.ranker, *change(row)) for row in rows]
            lines.append(f"{metric} per {answer['per']}: {', '.join(changes)}.")
    return lines[:LISTED]


def plan(summary: Summary) -> str | None:
    answer = summary["answer"]
    wanted = "ab", answer["estimator"], answer["likely_estimator"]
    needed = {name: Needed(**n) for name, n in summary["needed"].items() if name in wanted}
    return plan_sentence(needed, summary["settings"]["lift"])


def needed(summary: Summary) -> Grid:
    rows = [
        [
            title(name),
            *(rounded(found[key]) if found[key] else "-" for key in ("impressions", "days")),
        ]
        for name, found in summary["needed"].items()
    ]
    return Grid(["with", "impressions", "days, at least"], rows)


def check_lines(summary: Summary) -> list[str]:
    passed = [check["name"] for check in summary["checks"] if check["passed"]]
    lines = [f"Checks passed: {', '.join(passed).replace('_', ' ')}."] if passed else []
    said = summary["answer"]["reasons"]
    failed = [c for c in summary["checks"] if not c["passed"] and c["message"] not in said]
    return lines + [check["message"] for check in failed]


def best(summary: Summary, most: int | None = None) -> Grid:
    """By query: the leading input ranking, and its lead over the next."""
    queries: list[dict[str, Any]] = summary["by_query"][:most]
    rows = [
        [
            found["query"],
            f"{found['impressions']:,}",
            found["leader"],
            "yes" if summary["best"][found["query"]] else "not yet",
            "-" if found["low"] is None else f"{found['low']:+.3g} to {found['high']:+.3g}",
        ]
        for found in queries
    ]
    header = ["query", "impressions", "leader", "surely best", "interval of its lead"]
    return Grid(header, rows, (0, 2, 3), minor=(1,))


def table(summary: Summary, most: int | None = None) -> Grid:
    """The one table that goes with the answer."""
    if summary.get("best") is not None:
        return best(summary, most)
    return main(summary, most) if summary["lifts"] else needed(summary)
