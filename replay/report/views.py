"""What each kind of result shows. The terminal, the exports and the pages all derive from this."""

from dataclasses import asdict, dataclass
from typing import ClassVar

import polars as pl

from replay.report import about, exports, part_tables, readout, screen, tables
from replay.report.grid import Grid
from replay.results.base import Result
from replay.results.readout import QueryReadout, Readout
from replay.results.screen import Screening
from replay.results.study import RankerReplay, Replay, Study

#: A table, or sentences that each get a line, or lines of code under a caption.
Block = Grid | list[str | None] | tuple[str, list[str]]


class View:
    #: The name of its templates.
    template: ClassVar[str]
    result: Result

    def first_reasons(self) -> list[str]:
        """The reasons that stand under the headline unasked."""
        return self.result.answer.reasons

    def brief(self) -> list[Block]:
        """What follows the answer by default."""
        raise NotImplementedError

    def details(self) -> list[Block]:
        """What --details adds."""
        raise NotImplementedError

    def tables(self) -> list[Grid]:
        """The tables that are exported."""
        raise NotImplementedError

    def frame(self) -> pl.DataFrame:
        """Its columns are fields of summary.json."""
        raise NotImplementedError

    def latex(self, table: Grid) -> str:
        return table.latex(f"{about.subject(self.result)}. Confidence intervals are at 95%.")


def _checks(result: Readout | Screening) -> Block:
    return [f"{check.name}: {check.message}" for check in result.checks]


@dataclass
class StudyView(View):
    template = "methods"
    result: Study

    def first_reasons(self) -> list[str]:
        """A forecast or a simulation gives one, where it names no method."""
        answer = self.result.answer
        if self.result.basis == "miss":
            return answer.reasons
        return [] if answer.method or answer.method_to_decide else answer.reasons[:1]

    def brief(self) -> list[Block]:
        blocks: list[Block] = []
        if overview := tables.overview(self.result):
            blocks += [overview[0], [overview[1]]]
        if how := self.result.answer.how:
            blocks.append((tables.how_caption(how), how))
        return blocks

    def details(self) -> list[Block]:
        study, captioned = self.result, tables.main(self.result)
        if study.basis == "miss":  # Its first table stands under the answer.
            captioned = [tables.rmse(study), tables.errors(study)]
        if isinstance(study, Replay) and study.assumptions:
            captioned.insert(0, tables.assumptions(study))
        if study.has("decided") and not isinstance(study, Readout):
            captioned.append(tables.decisions(study))
        if study.has("regret"):
            captioned.append(tables.costs(study))
        blocks: list[Block] = []
        for grid, caption in captioned:
            blocks += [[caption], grid]
        return [*blocks, *tables.paired_tests(study)]

    def tables(self) -> list[Grid]:
        return [grid for grid, _ in tables.main(self.result)]

    def frame(self) -> pl.DataFrame:
        return exports.as_frame(self.result)

    def latex(self, table: Grid) -> str:
        return exports.as_latex(self.result, table)


@dataclass
class ReadoutView(View):
    """A stored result of `run --by ranker` is a read-out and a study at once."""

    template = "readout"
    result: Readout

    def brief(self) -> list[Block]:
        result, table = self.result, readout.table(self.result, readout.LISTED)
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
        return [*grids, below]

    def details(self) -> list[Block]:
        result = self.result
        grids = [readout.all_lifts(result, metric) for metric in result.metrics if result.lifts]
        if isinstance(result, QueryReadout):
            grids.append(readout.best(result))
        if len(result.segments) > readout.LISTED:
            grids.append(readout.segments(result))
        if len(result.phases) > 1:
            grids.append(readout.phases(result))
        if result.needed:
            grids.append(readout.needed(result))
        blocks: list[Block] = [*grids, *part_tables.tables(result), _checks(result)]
        if isinstance(result, RankerReplay):
            blocks += StudyView(result).details()
        return blocks

    def tables(self) -> list[Grid]:
        return [readout.table(self.result)]

    def frame(self) -> pl.DataFrame:
        result = self.result
        if isinstance(result, Study):
            return exports.as_frame(result)
        rows = result.by_query if isinstance(result, QueryReadout) else result.lifts
        return pl.DataFrame([asdict(row) for row in rows], infer_schema_length=None)


@dataclass
class ScreeningView(View):
    template = "screen"
    result: Screening

    def brief(self) -> list[Block]:
        return [screen.table(self.result), [*screen.remarks(self.result)]]

    def details(self) -> list[Block]:
        return [_checks(self.result)]

    def tables(self) -> list[Grid]:
        return [screen.table(self.result)]

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(self.result.proposals)


def view_of(result: Result) -> View:
    if isinstance(result, Screening):
        return ScreeningView(result)
    if isinstance(result, Readout):
        return ReadoutView(result)
    assert isinstance(result, Study)
    return StudyView(result)
