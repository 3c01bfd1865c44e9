"""The report as one HTML page, with no script and nothing to fetch."""

import re

import jinja2
from markupsafe import Markup

from replay.report import figures, tables
from replay.results.record import Record

REPORT = "report.html"
#: The page lists this many queries, and what was shown in this many. The Parquet files have all.
QUERIES_LISTED, QUERIES_DETAILED = 500, 50

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("replay.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _svg(record: Record, score: str) -> Markup:
    """Matplotlib escapes the text. Ids get a prefix, since the page holds several figures."""
    svg = figures.image(figures.curves(record.summary, score), "svg").decode()
    svg = re.sub(r"<!--.*?-->| xmlns(:xlink)?=\"[^\"]*\"", "", svg[svg.index("<svg") :], flags=re.S)
    svg = re.sub(
        r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{score}-", tag[0]), svg
    )
    return Markup(svg.replace("<svg", f'<svg role="img" aria-label="{figures.CURVES[score]}"', 1))


def _render(template: str, record: Record, scores: list[str], **more: object) -> str:
    drawn = {score: _svg(record, score) for score in scores}
    context = {"summary": record.summary, "tables": tables, "figures": drawn, **more}
    return _TEMPLATES.get_template(template).render(context)


def page(record: Record) -> str:
    is_replay = tables.is_replay(record.summary)
    queries = record.shown["query"].unique(maintain_order=True).head(QUERIES_DETAILED)
    return _render(
        "report.html",
        record,
        [score for score in figures.CURVES if is_replay or score != "error_vs_pool"],
        by_query=tables.by_query(record, QUERIES_LISTED),
        shown={query: tables.shown(record, query) for query in queries},
    )


def fragment(record: Record) -> str:
    """The short form, for a notebook."""
    return _render("notebook.html", record, ["error"])
