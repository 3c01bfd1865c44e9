"""Results as users hold them in Python."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import polars as pl

from replay.errors import ReplayError, check_choice
from replay.report import about, frames, page, readout, tables, terminal
from replay.report.grid import Grid
from replay.results.base import Result
from replay.results.readout import Readout
from replay.results.record import CURVES, SHOWN, Record, Summary, as_result, read_folder
from replay.results.spill import Spill
from replay.results.study import Study
from replay.system.files import PathLike, write_folder


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a command found: `summary`, `curves` and `shown`, and ways to present them."""

    #: The content of summary.json, in the format that it was written in.
    summary: Summary
    #: The Parquet files, by name. They are unpacked on first use.
    tables: dict[str, Spill]

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `compare`, `run`, `forecast` or `simulate` wrote."""
        return cls(*read_folder(Path(folder)))

    @property
    def _result(self) -> Result:
        return as_result(self.summary)

    def _frame(self, name: str) -> pl.DataFrame:
        """Results of `compare` have no tables."""
        return self.tables[name].frame() if name in self.tables else pl.DataFrame()

    @cached_property
    def curves(self) -> pl.DataFrame:
        """A row for each method, query, repeat and checkpoint."""
        return self._frame(CURVES)

    @cached_property
    def shown(self) -> pl.DataFrame:
        """A row for each method, query and candidate."""
        return self._frame(SHOWN)

    def to_polars(self) -> pl.DataFrame:
        """A row for each method, with its final figures and the traffic that it needs.

        From `run`, `error` is the held-out error. From `compare`, it has the rows of `lifts` or,
        by query, a row for each query.
        """
        return frames.frame(self._result)

    def _grids(self) -> list[Grid]:
        result = self._result
        if isinstance(result, Study):
            return [tables.main(result), tables.traffic(result)]
        assert isinstance(result, Readout)
        return [readout.table(result)]

    def to_markdown(self) -> str:
        """The tables of errors and of traffic or, from `compare`, of lifts."""
        return "\n\n".join(grid.markdown() for grid in self._grids())

    def to_latex(self) -> str:
        """The tables of `to_markdown`. They need no LaTeX package."""
        return "\n\n".join(grid.latex() for grid in self._grids())

    def details(self) -> str:
        """The answer with the further tables, as `--details` prints it."""
        return terminal.details(self._result)

    def save_figure(self, path: PathLike, score: str = "error") -> None:
        """Save the curves of a score as an SVG or PNG file.

        From `run`, `error` is the held-out error. From `forecast`, it is the forecast error.
        """
        from replay.report import figures  # Matplotlib is slow to load.

        study, path = self._result, Path(path)
        if not isinstance(study, Study):
            raise ReplayError("`compare` has no curves to save. Its plots are in report.html.")
        known = [one for one in figures.CURVES if study.has(one)]
        score = known[0] if score == "error" else score
        check_choice("figure", score, known)
        check_choice("file ending", path.suffix.lower(), (".svg", ".png"))
        figure = figures.curves(study, score, about.subject_of_study(study).replace(": ", "\n"))
        write_folder(path.parent, {path.name: figures.image(figure, path.suffix.lower()[1:])})

    def __repr__(self) -> str:
        return terminal.brief(self._result)

    def _repr_html_(self) -> str:
        return page.fragment(Record(self._result, self.tables))
