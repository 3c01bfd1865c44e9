"""Results as text: the answer first, then one table. `details` has the other tables."""

import textwrap

from replay.report import about, part_tables, readout, screen, tables
from replay.report.grid import printable
from replay.results.base import Result
from replay.results.readout import QueryReadout, Readout
from replay.results.screen import Screening
from replay.results.study import Replay, Study

WIDTH = 100


def _lines(sentences: list[str | None]) -> str:
    """Each on a line of its own."""
    wrap = textwrap.TextWrapper(WIDTH, break_on_hyphens=False, break_long_words=False)
    return "\n".join(wrap.fill(printable(text)) for text in sentences if text)


def _brief_readout(result: Readout) -> list[str]:
    table = readout.table(result, readout.LISTED)
    below: list[str | None] = [part_tables.sentence(result), *readout.other_metrics(result)]
    below += readout.segment_lines(result)
    if result.lifts and result.answer.estimator:
        below.append(readout.plan(result))
    below += readout.failed_checks(result)
    rows = len(result.by_query) if isinstance(result, QueryReadout) else len(result.rankers) - 1
    if rows > readout.LISTED:
        below.insert(0, "These are the first rows. The report and --details have all.")
    has_table = table.rows and (result.lifts or isinstance(result, QueryReadout))
    grids = [table] if has_table else []
    if result.limits:
        grids.append(readout.limits(result))
    if 0 < len(result.segments) <= readout.LISTED:
        grids.append(readout.segments(result))
    elif result.segments:
        below.insert(0, "The report and --details have the lift in each segment.")
    return [*(grid.text() for grid in grids), _lines(below)]


def _first_reasons(result: Result) -> list[str]:
    """A forecast or a simulation gives one, where it names no method. `details` has all."""
    if not isinstance(result, Study) or isinstance(result, Readout) or result.basis == "miss":
        return result.answer.reasons
    is_named = result.answer.method or result.answer.method_to_decide
    return [] if is_named else result.answer.reasons[:1]


def brief(result: Result, with_all_reasons: bool = False) -> str:
    reasons = result.answer.reasons if with_all_reasons else _first_reasons(result)
    blocks = [_lines([result.answer.headline, *reasons])]
    if isinstance(result, Readout):
        blocks += _brief_readout(result)
    elif isinstance(result, Screening):
        blocks += [screen.table(result).text(), _lines([*screen.remarks(result)])]
    elif isinstance(result, Study) and (overview := tables.overview(result)):
        grid, caption = overview
        blocks += [grid.text(), _lines([caption])]
    if isinstance(result, Study) and (how := result.answer.how):
        blocks.append("\n  ".join([tables.how_caption(how), *map(printable, how)]))
    return "\n\n".join(filter(None, blocks))


def _details_of_readout(result: Readout) -> list[str]:
    grids = [readout.all_lifts(result, metric) for metric in result.metrics if result.lifts]
    if isinstance(result, QueryReadout):
        grids.append(readout.best(result))
    if len(result.segments) > readout.LISTED:
        grids.append(readout.segments(result))
    if len(result.phases) > 1:
        grids.append(readout.phases(result))
    if result.needed:
        grids.append(readout.needed(result))
    return [grid.text() for grid in grids + part_tables.tables(result)]


def _details_of_study(study: Study) -> list[str]:
    captioned = tables.main(study)
    if study.basis == "miss":  # Its first table stands under the answer.
        captioned = [tables.misses(study), tables.errors(study)]
    if isinstance(study, Replay) and study.assumptions:
        captioned.insert(0, tables.assumptions(study))
    if study.has("decided") and not isinstance(study, Readout):
        captioned.append(tables.decisions(study))
    if study.has("regret"):
        captioned.append(tables.costs(study))
    blocks = [f"{_lines([caption])}\n\n{grid.text()}" for grid, caption in captioned]
    return blocks + [grid.text() for grid in tables.paired_tests(study)]


def details(result: Result) -> str:
    blocks = [brief(result, with_all_reasons=True)]
    if isinstance(result, Readout):
        blocks += _details_of_readout(result)
    if isinstance(result, Readout | Screening):
        blocks.append(_lines([f"{check.name}: {check.message}" for check in result.checks]))
    if isinstance(result, Study):
        blocks += _details_of_study(result)
    return "\n\n".join(filter(None, [*blocks, _lines([*about.notes(result)])]))
