"""The report as one HTML page, with no script and nothing to fetch."""

from replay.report import about, plots, readout, screen, tables
from replay.report.html import render
from replay.results.readout import Readout
from replay.results.record import Record
from replay.results.screen import Screening
from replay.results.study import RankerReplay, Study


def _of_readout(template: str, result: Readout) -> str:
    return render(
        template,
        result=result,
        is_replayed=isinstance(result, RankerReplay),
        about=about,
        tables=tables,
        readout=readout,
        lifts_plot=plots.lifts(result),
        segment_plots=plots.segments(result),
        past_plot=plots.past(result),
        day_plots=plots.days(result),
    )


def _of_screening(template: str, result: Screening) -> str:
    return render(
        template,
        result=result,
        about=about,
        table=screen.table(result),
        remarks=screen.remarks(result),
        plot=plots.proposals(result),
    )


def page(record: Record) -> str:
    if isinstance(record.result, Screening):
        return _of_screening("screen.html", record.result)
    if isinstance(record.result, Readout):
        return _of_readout("readout.html", record.result)
    from replay.report import methods_page  # Matplotlib is slow to load.

    assert isinstance(record.result, Study)
    return methods_page.page(record.result, record.tables)


def fragment(record: Record) -> str:
    """The short form, for a notebook."""
    if isinstance(record.result, Screening):
        return _of_screening("notebook_screen.html", record.result)
    if isinstance(record.result, Readout):
        return _of_readout("notebook_readout.html", record.result)
    from replay.report import methods_page

    assert isinstance(record.result, Study)
    return methods_page.fragment(record.result)
