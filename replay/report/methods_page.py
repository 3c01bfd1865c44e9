"""The report on a comparison of methods."""

import re

from markupsafe import Markup, escape
from matplotlib.figure import Figure

from replay.report import about, by_query, figures, tables
from replay.report.html import render
from replay.results.record import CURVES, FORECAST, SHOWN
from replay.results.spill import Spill
from replay.results.study import Replay, Study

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


def _render(template: str, study: Study, drawn: dict[str, Figure], **more: object) -> str:
    svgs = {name: _svg(name, figure) for name, figure in drawn.items()}
    return render(template, result=study, about=about, tables=tables, figures=svgs, **more)


def page(study: Study, files: dict[str, Spill]) -> str:
    scores = [score for score in figures.CURVES if study.has(score)]
    drawn = {score: figures.curves(study, score) for score in scores if score != "served"}
    if study.fit:
        drawn["click_rate"] = figures.fitted_against_logged(study.fit.click_rate, "click rate")
        what = f"mean {study.metric} of a click"
        drawn["mean_value"] = figures.fitted_against_logged(study.fit.mean_value, what)
    curves = {scores[0]: files[CURVES]}
    if FORECAST in files:
        curves["forecast_error"] = files[FORECAST]
    shown = files[SHOWN].first_queries(QUERIES_DETAILED)
    return _render(
        "methods.html",
        study,
        drawn,
        is_replay=isinstance(study, Replay),
        by_query={
            study.title_of(score): by_query.final_errors(study, table, QUERIES_LISTED)
            for score, table in curves.items()
        },
        shown={
            query: by_query.shown(study, rows)
            for (query,), rows in shown.group_by("query", maintain_order=True)
        },
    )


def fragment(study: Study) -> str:
    """The short form, for a notebook."""
    score = next(score for score in figures.CURVES if study.has(score))
    return _render("notebook.html", study, {"main": figures.curves(study, score)})
