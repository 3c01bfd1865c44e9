"""Results as users hold them in Python."""

import textwrap
from pathlib import Path

import polars as pl

from replay.errors import check_choice
from replay.report import figures, page, tables
from replay.report.grid import printable
from replay.results.record import Record
from replay.system.files import PathLike, write_folder

_FINAL = ("error", "error_vs_pool", "variance", "coverage")
_LATER = ("forecast_error", "forecast_error_se", "decided", "decided_wrongly")
_TRAFFIC = ("saving", "saving_low", "saving_high")


def _paragraph(text: str) -> str:
    return textwrap.fill(printable(text), 88, break_on_hyphens=False, break_long_words=False)


class Results(Record):
    """What a command found: `summary`, `curves` and `shown`, and ways to present them."""

    def to_polars(self) -> pl.DataFrame:
        """A row for each method, with its final figures and the traffic that it needs."""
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

    def to_markdown(self) -> str:
        """The tables of errors and of traffic."""
        return "\n\n".join(
            table(self.summary).markdown() for table in (tables.main, tables.traffic)
        )

    def to_latex(self) -> str:
        """The tables of errors and of traffic. They need no LaTeX package."""
        return "\n\n".join(table(self.summary).latex() for table in (tables.main, tables.traffic))

    def save_figure(self, path: PathLike, score: str = "error") -> None:
        """Save the curves of a score as an SVG or PNG file. A forecast's `error` is its own."""
        path, known = Path(path), [s for s in figures.CURVES if tables.has(self.summary, s)]
        score = "forecast_error" if score == "error" and score not in known else score
        check_choice("figure", score, known)
        check_choice("file ending", path.suffix.lower(), (".svg", ".png"))
        figure = figures.curves(
            self.summary, score, tables.subject(self.summary).replace(": ", "\n")
        )
        write_folder(path.parent, {path.name: figures.image(figure, path.suffix.lower()[1:])})

    def __repr__(self) -> str:
        summary = self.summary
        decisions = [
            _paragraph(tables.decisions_caption(summary)),
            tables.decisions(summary).text(),
        ]
        return "\n\n".join(
            [
                _paragraph(tables.main_caption(summary)),
                tables.main(summary).text(),
                _paragraph(tables.traffic_caption(summary)),
                tables.traffic(summary).text(),
                *decisions * tables.has(summary, "decided"),
                _paragraph(
                    " ".join([summary["answer"]["headline"], *summary["answer"]["reasons"]])
                ),
            ]
        )

    def _repr_html_(self) -> str:
        return page.fragment(self)
