"""Results as users hold them in Python."""

from pathlib import Path

import polars as pl

from replay.errors import ReplayError, check_choice
from replay.report import page, readout, tables, terminal
from replay.report.grid import Grid
from replay.results.record import Record
from replay.system.files import PathLike, write_folder

_FINAL = ("error", "error_vs_pool", "variance", "coverage")
_LATER = ("forecast_error", "forecast_error_se", "decided", "decided_wrongly")
_TRAFFIC = ("saving", "saving_low", "saving_high")


class Results(Record):
    """What a command found: `summary`, `curves` and `shown`, and ways to present them."""

    def to_polars(self) -> pl.DataFrame:
        """A row for each method, with its final figures and the traffic that it needs.

        From `compare`, it has the rows of `lifts` or, by query, a row for each query.
        """
        if "methods" not in self.summary:
            found = self.summary.get("by_query") or self.summary["lifts"]
            return pl.DataFrame(found, infer_schema_length=None)
        scores = [score + end for score in _FINAL for end in ("", "_se")]
        rows = [
            (
                method,
                *(found[score] and found[score][-1] for score in scores),
                *(found[name] for name in (*_TRAFFIC, "impressions_needed")),
                *(found.get(score) and found[score][-1] for score in _LATER),
                found.get("bias"),
            )
            for method, found in self.summary["methods"].items()
        ]
        numbers = dict.fromkeys([*scores, *_TRAFFIC], pl.Float64())
        schema = pl.Schema({"method": pl.String(), **numbers, "impressions_needed": pl.Int64()})
        schema.update(dict.fromkeys([*_LATER, "bias"], pl.Float64()))
        return pl.DataFrame(rows, schema, orient="row")

    def _tables(self) -> list[Grid]:
        if "methods" not in self.summary:
            return [readout.table(self.summary)]
        return [tables.main(self.summary), tables.traffic(self.summary)]

    def to_markdown(self) -> str:
        """The tables of errors and of traffic or, from `compare`, of lifts."""
        return "\n\n".join(table.markdown() for table in self._tables())

    def to_latex(self) -> str:
        """The tables of `to_markdown`. They need no LaTeX package."""
        return "\n\n".join(table.latex() for table in self._tables())

    def details(self) -> str:
        """The answer with every table, as `--details` prints it."""
        return terminal.details(self.summary)

    def save_figure(self, path: PathLike, score: str = "error") -> None:
        """Save the curves of a score as an SVG or PNG file. A forecast's `error` is its own."""
        from replay.report import figures  # Matplotlib is slow to load.

        if "methods" not in self.summary:
            raise ReplayError("`compare` has no curves to save. Its plots are in report.html.")
        path, known = Path(path), [s for s in figures.CURVES if tables.has(self.summary, s)]
        score = "forecast_error" if score == "error" and score not in known else score
        check_choice("figure", score, known)
        check_choice("file ending", path.suffix.lower(), (".svg", ".png"))
        figure = figures.curves(
            self.summary, score, tables.subject(self.summary).replace(": ", "\n")
        )
        write_folder(path.parent, {path.name: figures.image(figure, path.suffix.lower()[1:])})

    def __repr__(self) -> str:
        return terminal.brief(self.summary)

    def _repr_html_(self) -> str:
        return page.fragment(self)
