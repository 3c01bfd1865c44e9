"""A table of text, and its forms for the terminal, Markdown and LaTeX. Cells always stay text."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import starmap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "±": r"$\pm$",
    "−": "$-$",
    "†": r"$^\dagger$",
}


def printable(text: str) -> str:
    """Control characters as escapes, so that a name cannot steer the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _in_latex(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX))


def with_error(mean: float | None, error: float | None, form: str = ".3f") -> str:
    if mean is None:
        return "-"
    return f"{mean:{form}}" + ("" if error is None else f" ± {error:{form}}")


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: The columns that hold words, and are set flush left.
    words: Sequence[int] = (0,)
    #: The columns that a narrow page leaves out, so that the verdict stays in view.
    minor: Sequence[int] = ()
    #: The cells that LaTeX sets in bold, by row and column.
    bold: Sequence[tuple[int, int]] = ()

    def classes(self, column: int) -> str:
        kinds = {"words": self.words, "minor": self.minor}
        return " ".join(kind for kind, columns in kinds.items() if column in columns)

    def _by_side(self, left: str, right: str) -> list[str]:
        return [left if column in self.words else right for column in range(len(self.header))]

    def text(self) -> str:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for title, side in zip(self.header, self._by_side("left", "right"), strict=True):
            table.add_column(Text(printable(title)), justify=side, overflow="fold")  # type: ignore[arg-type]
        for row in self.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console = Console(
            file=(buffer := io.StringIO()), width=10_000, color_system=None, force_jupyter=False
        )
        console.print(table)
        return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())

    def markdown(self) -> str:
        def line(cells: Sequence[str]) -> str:
            escaped = (re.sub(r"[\\`*_<>\[\]|&$~]", r"\\\g<0>", printable(cell)) for cell in cells)
            return f"| {' | '.join(escaped)} |"

        rule = f"|{'|'.join(self._by_side('---', '--:'))}|"
        return "\n".join([line(self.header), rule, *map(line, self.rows)])

    def latex(self, caption: str) -> str:
        def line(row: int, cells: Sequence[str]) -> str:
            escaped = [*map(_in_latex, cells)]
            for column, cell in enumerate(escaped):
                if (row, column) in self.bold:
                    escaped[column] = rf"\textbf{{{cell}}}"
            return " & ".join(escaped) + r" \\"

        begin = rf"\begin{{tabular}}{{{''.join(self._by_side('l', 'r'))}}}"
        body = [line(-1, self.header), r"\hline", *starmap(line, enumerate(self.rows))]
        head = [r"\begin{table}", r"\centering\small", rf"\caption{{{_in_latex(caption)}}}", begin]
        return "\n".join([*head, r"\hline", *body, r"\hline", r"\end{tabular}", r"\end{table}"])
