"""Results as text: the answer first, then one table. `details` has the other tables."""

import textwrap

from replay.report import readout, tables
from replay.report.grid import printable
from replay.results.record import Summary

WIDTH = 100


def _lines(sentences: list[str | None]) -> str:
    """Each on a line of its own."""
    wrap = textwrap.TextWrapper(WIDTH, break_on_hyphens=False, break_long_words=False)
    return "\n".join(wrap.fill(printable(text)) for text in sentences if text)


def _answer(summary: Summary) -> str:
    return _lines([summary["answer"]["headline"], *summary["answer"]["reasons"]])


def _of_readout(summary: Summary) -> list[str]:
    table, plan = readout.table(summary, readout.LISTED), None
    if summary["lifts"] and summary["answer"]["estimator"]:
        plan = readout.plan(summary)
    below = [*readout.other_metrics(summary), plan, *readout.check_lines(summary)]
    if len(summary.get("by_query") or summary["rankers"]) > readout.LISTED + bool(summary["lifts"]):
        below.insert(0, "These are the first rows. The report and --details have all.")
    has_table = table.rows and (summary["lifts"] or summary.get("best"))
    return [table.text() if has_table else "", _lines(below)]


def brief(summary: Summary) -> str:
    if readout.is_readout(summary):
        blocks = _of_readout(summary)
    elif tables.has(summary, "differences"):
        blocks = [tables.differences(summary).text()]
    elif tables.is_too_small(summary):
        blocks = []
    else:
        blocks = [tables.overview(summary).text(), _lines([tables.overview_caption(summary)])]
    return "\n\n".join(filter(None, [_answer(summary), *blocks]))


def _details_of_readout(summary: Summary) -> list[str]:
    metrics = summary["settings"]["metrics"] if summary["lifts"] else []
    blocks = [readout.all_lifts(summary, metric).text() for metric in metrics]
    if summary.get("best") is not None:
        blocks.append(readout.best(summary).text())
    if summary["needed"]:
        blocks.append(readout.needed(summary).text())
    return [
        *blocks,
        _lines([f"{check['name']}: {check['message']}" for check in summary["checks"]]),
    ]


def _details_of_methods(summary: Summary) -> list[str]:
    captioned = [
        (tables.main_caption(summary), tables.main(summary)),
        (tables.traffic_caption(summary), tables.traffic(summary)),
    ]
    is_misleading = tables.has(summary, "differences") and not tables.shows_held_out(summary)
    if tables.has(summary, "decided") and not is_misleading:
        captioned.append((tables.decisions_caption(summary), tables.decisions(summary)))
    return [f"{_lines([caption])}\n\n{grid.text()}" for caption, grid in captioned]


def details(summary: Summary) -> str:
    blocks = [brief(summary)]
    if readout.is_readout(summary):
        blocks += _details_of_readout(summary)
    if "methods" in summary:
        blocks += _details_of_methods(summary)
    return "\n\n".join(filter(None, [*blocks, _lines([*tables.notes(summary)])]))
