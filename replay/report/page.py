"""The report as one HTML page, with no script and nothing to fetch. Users' text is escaped.

This loads Matplotlib, which is slow. So it is imported only where a page is wanted.
"""

import re

import jinja2
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from replay.report import (
    about,
    by_query,
    diagnosis,
    figures,
    log_plots,
    part_tables,
    plots,
    readout,
    screen,
    tables,
)
from replay.report.views import view_of
from replay.results.inspection import Picture, StoreFacts
from replay.results.record import Record
from replay.results.study import Replay, Study
from replay.system.files import digest


def _svg(figure: Figure) -> Markup:
    """Matplotlib escapes the text. Ids get a prefix, since a page holds several figures."""
    svg = figures.image(figure, "svg").decode()
    svg = re.sub(r"<!--.*?-->| xmlns(:xlink)?=\"[^\"]*\"", "", svg[svg.index("<svg") :], flags=re.S)
    prefixed = rf"\1f{digest(svg)[:6]}-"
    svg = re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', prefixed, tag[0]), svg)
    label = escape(figure.axes[0].get_ylabel() or figure.axes[0].get_xlabel())
    return Markup(svg.replace("<svg", f'<svg role="img" aria-label="{label}"', 1))


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("replay.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["svg"] = _svg
_TEMPLATES.globals.update(about=about, by_query=by_query, figures=figures, plots=plots)
_TEMPLATES.globals.update(readout=readout, screen=screen, tables=tables)
_TEMPLATES.globals.update(diagnosis=diagnosis, log_plots=log_plots, part_tables=part_tables)


def page(record: Record, for_notebook: bool = False) -> str:
    """In a notebook it is short, and part of another page."""
    result = record.result
    kind = view_of(result).template
    return _TEMPLATES.get_template(f"{'notebook_' if for_notebook else ''}{kind}.html").render(
        result=result,
        files=record.tables,
        is_replay=isinstance(result, Replay),
        has_methods=isinstance(result, Study),
    )


def page_of_log(name: str, facts: StoreFacts, picture: Picture) -> str:
    return _TEMPLATES.get_template("log.html").render(name=name, facts=facts, picture=picture)
