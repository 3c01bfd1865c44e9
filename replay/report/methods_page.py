"""The report on a comparison of methods."""

import re

from markupsafe import Markup, escape
from matplotlib.figure import Figure

from replay.report import figures, readout, tables
from replay.report.html import render
from replay.results.record import Record, Summary

#: The page lists this many queries, and what was shown in this many. The Parquet files have all.
QUERIES_LISTED, QUERIES_DETAILED = 200, 30


def _svg(name: str, figure: Figure) -> Markup:
    """Matplotlib escapes the text. Ids get a prefix, since the page holds several figures."""
    svg = figures.image(figure, "svg").decode()
    svg = re.sub(r"<!--.*?-->| xmlns(:xlink)?=\"[^\"]*\"", "", svg[svg.index("<svg") :], flags=re.S)
    svg = re.sub(
        r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", tag[0]), svg
    )
    label = escape(figure.axes[0].get_ylabel() or figure.axes[0].get_xlabel())
    return Markup(svg.replace("<svg", f'<svg role="img" aria-label="{label}"', 1))


def _render(template: str, record: Record, drawn: dict[str, Figure], **more: object) -> str:
    svgs = {name: _svg(name, figure) for name, figure in drawn.items()}
    context = {"summary": record.summary, "tables": tables, "figures": svgs, **more}
    return render(template, subject=tables.subject(record.summary), readout=readout, **context)


def main_score(summary: Summary) -> str:
    return "forecast_error" if tables.has(summary, "forecast_error") else "error"


def page(record: Record) -> str:
    summary = record.summary
    scores = [score for score in figures.CURVES if tables.has(summary, score)]
    drawn = {score: figures.curves(summary, score) for score in scores if score != "error_vs_pool"}
    if tables.has(summary, "differences"):
        drawn["differences"] = figures.differences(summary)
    if fit := summary.get("fit"):
        drawn["click_rate"] = figures.fitted_against_logged(fit["click_rate"], "click rate")
        what = f"mean {summary['settings']['metric']} of a click"
        drawn["mean_value"] = figures.fitted_against_logged(fit["mean_value"], what)
    shown = record.tables["shown.parquet"].first_queries(QUERIES_DETAILED)
    return _render(
        "methods.html",
        record,
        drawn,
        by_query=tables.by_query(record, QUERIES_LISTED),
        shown={
            query: tables.shown(summary, rows)
            for (query,), rows in shown.group_by("query", maintain_order=True)
        },
    )


def fragment(record: Record) -> str:
    """The short form, for a notebook."""
    drawn = {"error": figures.curves(record.summary, main_score(record.summary))}
    return _render("notebook.html", record, drawn)
