"""Pages from templates. Users' text is always escaped."""

import jinja2

REPORT = "report.html"
SIGNATURE = rb'\A\s*<!doctype html>.{,300}img-src data:">\n<link rel="icon" href="data:,">'

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("replay.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **context: object) -> str:
    return _TEMPLATES.get_template(template).render(context)
