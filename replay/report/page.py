"""The report as one HTML page, with no script and nothing to fetch."""

from replay.report import plots, readout, tables
from replay.report.html import render
from replay.results.record import Record


def _of_readout(template: str, record: Record) -> str:
    summary = record.summary
    return render(
        template,
        summary=summary,
        subject=readout.subject(summary),
        tables=tables,
        readout=readout,
        lifts_plot=plots.lifts(summary),
        day_plots=plots.days(summary),
    )


def page(record: Record) -> str:
    if readout.is_readout(record.summary):
        return _of_readout("readout.html", record)
    from replay.report import methods_page  # Matplotlib is slow to load.

    return methods_page.page(record)


def fragment(record: Record) -> str:
    """The short form, for a notebook."""
    if readout.is_readout(record.summary):
        return _of_readout("notebook_readout.html", record)
    from replay.report import methods_page

    return methods_page.fragment(record)
