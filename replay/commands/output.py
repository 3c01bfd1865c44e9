"""Writing a command's results into its folder."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from replay.notices import logger
from replay.report import html, page, tables
from replay.report.display import Results
from replay.results.record import SIGNATURES, Record, record_files
from replay.serving import schedule
from replay.system.files import write_folder
from replay.system.folders import check_ours, claimed

_FILES = SIGNATURES | {html.REPORT: html.SIGNATURE}


def claim(out: Path | None, with_schedule: bool = False) -> AbstractContextManager[None]:
    """Keep other commands out of `out`, and refuse it if it holds files that are not ours."""
    files = _FILES | ({schedule.SCHEDULE: schedule.SIGNATURE} if with_schedule else {})
    return nullcontext() if out is None else claimed(out, files, "results")


def publish(record: Record, out: Path | None, more: dict[str, bytes] | None = None) -> Results:
    """`more` are further files, by name."""
    for note in tables.notes(record.summary):
        logger.info(note)
    for warning in record.summary["warnings"]:
        logger.warning(warning)
    if out is not None:
        report = page.page(record).encode()
        check_ours(out, _FILES)
        files = {html.REPORT: report, **(more or {}), **record_files(record)}
        write_folder(out, files)
        for stale in _FILES.keys() - files.keys():
            (out / stale).unlink(missing_ok=True)
        logger.info(f"The report is {out / html.REPORT}")
    return Results(record.summary, record.tables)
