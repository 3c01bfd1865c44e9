"""The tables and sentences that describe a test's read-out, for the terminal and the page alike."""

from replay.notices import in_words
from replay.report.grid import Grid
from replay.results.readout import BY_TEAMS, DECOMPOSED, PLAIN, Lift, Limit, QueryReadout, Readout
from replay.results.wording import (
    bound,
    called,
    change,
    measure,
    percent,
    percent_range,
    plan_sentence,
    rounded,
    title,
)

#: The terminal lists this many rankers, queries or further metrics. The report has all.
LISTED = 6


def deciding_lifts(readout: Readout) -> list[Lift]:
    """Those of the first metric by plain A/B, and by the estimators that the answer rests on."""
    answer = readout.answer
    estimators = PLAIN, BY_TEAMS, DECOMPOSED, answer.estimator
    rows = readout.lifts_of(readout.metric, answer.per, *estimators)
    return sorted(rows, key=lambda row: row.ranker)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"


def _label(readout: Readout, row: Lift) -> str:
    is_refuted = row.estimator in readout.failed and row.estimator != BY_TEAMS
    return f"{row.ranker}, {title(row.estimator)}{' (refuted)' if is_refuted else ''}"


def main(readout: Readout, most: int | None = None) -> Grid:
    """The control, and the `most` other rankers with the highest values."""
    sizes, control, rows = readout.rankers, readout.reference or "", deciding_lifts(readout)
    plain = {row.ranker: row for row in rows if row.estimator in (PLAIN, BY_TEAMS)}
    kept = sorted(plain, key=lambda ranker: -plain[ranker].value)[:most]
    base = next(iter(plain.values())).control_value
    lines = [
        [
            f"{control} (control)" if readout.control else control,
            f"{sizes[control].units:,}",
            _number(base),
            "",
            "",
        ]
    ]
    for row in rows:
        if row.ranker in kept:
            own = f"{sizes[row.ranker].units:,}", _number(row.value)
            lines.append(
                [
                    _label(readout, row),
                    *(own if row is plain[row.ranker] else ("", "")),
                    *change(row),
                ]
            )
    what = measure(readout.metric, readout.answer.per, readout.credited)
    units = "users" if readout.has_users else "impressions"
    value, lift = ("credit", "lead") if readout.design == "interleaved" else ("value", "lift")
    return Grid([what, units, value, lift, "95% CI"], lines, minor=(1, 2))


def _in_percent(row: Lift | Limit) -> tuple[str, str]:
    lift = "-" if row.lift is None else percent(row.lift)
    if row.lift_low is None or row.lift_high is None:
        return lift, "unbounded"
    return lift, percent_range(row.lift_low, row.lift_high)


def all_lifts(readout: Readout, metric: str) -> Grid:
    lifts = [row for row in readout.lifts if row.metric == metric]
    rows = [
        [
            _label(readout, row),
            row.per,
            f"{row.difference:+.4g}",
            "unbounded" if row.low is None else f"{row.low:+.3g} to {row.high:+.3g}",
            *_in_percent(row),
        ]
        for row in sorted(lifts, key=lambda row: (row.per, row.ranker))
    ]
    lift = "lead" if readout.design == "interleaved" else "lift"
    return Grid(
        [
            called(metric, readout.credited),
            "per",
            "difference",
            "95% CI",
            lift,
            "95% CI",
        ],
        rows,
        (0, 1),
        minor=(2, 3),
    )


def other_metrics(readout: Readout) -> list[str]:
    """A line for each, by the estimator that assumes least."""
    answer, lines = readout.answer, []
    estimator = BY_TEAMS if readout.design == "interleaved" else answer.estimator or PLAIN
    for metric in readout.metrics[1:]:
        per = readout.per_of(metric)
        rows = readout.lifts_of(metric, per, estimator)
        what = measure(metric, per, readout.credited)
        is_said = any(what in text for text in (answer.headline, *answer.reasons))
        if (
            0 < len(rows) <= 2
            and not is_said
            and all(row.metric != metric for row in readout.limits)
        ):
            changes = ["{} {} ({})".format(row.ranker, *change(row)) for row in rows]
            lines.append(f"{what}: {', '.join(changes)}.")
    return lines[:LISTED]


def plan(readout: Readout) -> str | None:
    """By the estimators that can decide. --details has the others."""
    deciding = PLAIN, DECOMPOSED, readout.answer.estimator
    needed = {name: one for name, one in readout.needed.items() if name in deciding}
    return plan_sentence(needed, readout.settings["lift"])


def needed(readout: Readout) -> Grid:
    plain, rows = readout.needed[PLAIN].impressions if PLAIN in readout.needed else None, []
    for name, found in readout.needed.items():
        amounts = [rounded(one) if one else "-" for one in (found.impressions, found.days)]
        share = f"{found.impressions / plain:.0%}" if found.impressions and plain else "-"
        rows.append([title(name), *amounts, share])
    return Grid(["with", "impressions", "days, at least", "of plain A/B's"], rows)


def failed_checks(readout: Readout) -> list[str]:
    return [text for text in readout.failed.values() if text not in readout.answer.reasons]


def limits(readout: Readout) -> Grid:
    rows = [
        [f"{row.metric}, {row.ranker}", bound(row), *_in_percent(row), row.state]
        for row in readout.limits
    ]
    return Grid(["metric", "guardrail", "lift", "95% CI", "state"], rows, (0, 4), minor=(2,))


def segments(readout: Readout, most: int | None = None) -> Grid:
    rows = [
        [f"{row.segment}: {row.value}", row.ranker, f"{row.impressions:,}", *change(row.as_lift)]
        for row in readout.segments[:most]
    ]
    return Grid(["segment", "ranker", "impressions", "lift", "CI"], rows, (0, 1), minor=(2,))


def segment_lines(readout: Readout) -> list[str]:
    """For the segments that the answer does not speak of."""
    said = " ".join(readout.answer.reasons)
    alike = [
        test.segment for test in readout.segment_tests if f"differs by {test.segment}:" not in said
    ]
    names = in_words([*dict.fromkeys(alike)])
    return [f"The lift does not differ significantly by {names}."] if alike else []


def phases(readout: Readout) -> Grid:
    rows = []
    for phase in readout.phases:
        shares = [f"{ranker} {100 * share:g}%" for ranker, share in (phase.split or {}).items()]
        since = (phase.since or "-")[:16].replace("T", " ")
        rows.append([since, ", ".join(shares) or "not known", f"{phase.impressions:,}"])
    return Grid(["since", "planned split", "impressions"], rows, (0, 1))


def best(readout: QueryReadout, most: int | None = None) -> Grid:
    """The leading input ranking of each query, and its lead over the next."""
    rows = [
        [
            found.query,
            f"{found.impressions:,}",
            found.leader,
            "yes" if found.is_sure else "not yet",
            "-" if found.low is None else f"{found.low:+.3g} to {found.high:+.3g}",
        ]
        for found in readout.by_query[:most]
    ]
    header = ["query", "impressions", "leader", "significant", "CI of its lead"]
    return Grid(header, rows, (0, 2, 3), minor=(1,))


def table(readout: Readout, most: int | None = None) -> Grid:
    """The one table that goes with the answer."""
    if isinstance(readout, QueryReadout):
        return best(readout, most)
    return main(readout, most) if readout.lifts else needed(readout)
