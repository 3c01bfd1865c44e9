"""Results as users hold them in Python."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import polars as pl

from replay.errors import ReplayError, check_choice, check_number
from replay.report import about, exports, terminal
from replay.report.views import view_of
from replay.results.base import Result
from replay.results.record import CURVES, SHOWN, Record, Summary, as_result, read_folder
from replay.results.spill import Spill
from replay.results.study import Study
from replay.system.files import PathLike, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What a command found, and the ways to present it.

    It prints as the answer, and displays as tables and a figure in a notebook. `summary` is the
    content of summary.json, and `curves` and `shown` are the stored tables. `load` raises a
    `ReplayError` for a folder that holds no whole results.

    Example:
        >>> results = replay.Results.load("replay-demo/results")
        >>> results.summary["answer"]["headline"].startswith("To detect")
        True
        >>> figure = results.save_figure("out/error.svg", methods={"ab": "A/B"}, bands=False)
    """

    #: The content of summary.json, in today's format.
    summary: Summary
    #: The Parquet files, by name. They are unpacked on first use.
    tables: dict[str, Spill]

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `compare`, `screen`, `run`, `forecast` or `simulate` wrote."""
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

        From `run`, `error` is the binary error. From `compare`, it has the rows of `lifts` or,
        by query, a row for each query. From `screen`, it has the rows of `proposals`.
        """
        return view_of(self._result).frame()

    def to_markdown(self) -> str:
        """The tables of errors and of traffic or, from `compare`, of lifts."""
        return "\n\n".join(grid.markdown() for grid in view_of(self._result).tables())

    def to_latex(self, columns: Sequence[str] | None = None, bold_best: bool = False) -> str:
        """The tables of `to_markdown`, with captions. They need no LaTeX package.

        With `columns` of `to_polars`, or with `bold_best`, it is one table of the methods. The best
        is that of the means, whether or not its lead is significant.
        """
        result = self._result
        if columns is None and not bold_best:
            view = view_of(result)
            return "\n\n".join(map(view.latex, view.tables()))
        if not isinstance(result, Study):
            raise ReplayError(
                "These results compare no methods. Call to_latex() with no arguments."
            )
        named = [columns] if isinstance(columns, str) else columns
        return exports.as_latex(result, exports.grid(result, named, bold_best))

    def details(self) -> str:
        """The answer with the further tables, as `--details` prints it."""
        return terminal.details(self._result)

    def save_figure(
        self,
        path: PathLike | None,
        score: str = "error",
        *,
        size: tuple[float, float] | None = None,
        title: str | None = None,
        methods: Sequence[str] | Mapping[str, str] | None = None,
        bands: bool = True,
    ) -> "Figure":
        """Save the curves of a score as an SVG, PNG or PDF file.

        Args:
            path: The file to write. With None, nothing is written.
            score: `error` is the binary error: against the held-out half in `run`, and the fitted
                users in `forecast`. `miss` is the RMSE, and `noise_and_bias` has a panel for each
                method.
            size: The width and the height in inches.
            title: The title. An empty one leaves it out.
            methods: The methods to draw or, as a mapping, each one's label.
            bands: Whether to draw the 95% confidence intervals.

        Returns:
            The Matplotlib figure.

        Raises:
            ReplayError: If the results have no such score or method.
        """
        from replay.report import figures  # Matplotlib is slow to load.

        study = self._result
        if not isinstance(study, Study):
            raise ReplayError(
                "These results have no curves to save. Their plots are in report.html."
            )
        known = figures.scores_of(study) + (["noise_and_bias"] if study.has("miss") else [])
        score = known[0] if score == "error" else score
        check_choice("figure", score, known)
        if size is not None:
            if not isinstance(size, tuple | list) or len(size) != 2:
                raise ReplayError(f"size is {size!r}. Give a width and a height, such as (5, 3.5).")
            for side in size:
                check_number("size, in inches,", side, 1, 50)
        chosen = [methods] if isinstance(methods, str) else methods or ()
        names = {**chosen} if isinstance(chosen, Mapping) else {name: name for name in chosen}
        drawn = "miss" if score == "noise_and_bias" else score
        for name in names:
            check_choice("method", name, [m for m, x in study.methods.items() if getattr(x, drawn)])
        if score == "noise_and_bias":
            figure = figures.noise_and_bias(study, size, names)
        else:
            figure = figures.curves(study, score, size, names, bands)
        if title is None:
            title = about.subject_of_study(study).replace(": ", "\n")
        figures.for_print(figure, title)
        if path is not None:
            file = Path(path)
            check_choice("file ending", file.suffix.lower(), (".svg", ".png", ".pdf"))
            write_folder(file.parent, {file.name: figures.image(figure, file.suffix.lower()[1:])})
        return figure

    def __repr__(self) -> str:
        return terminal.brief(self._result)

    def _repr_html_(self) -> str:
        from replay.report.page import page

        return page(Record(self._result, self.tables), for_notebook=True)
