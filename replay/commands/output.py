"""Writing a command's results into its folder."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from replay import __version__
from replay.notices import logger
from replay.report.about import skipped
from replay.report.display import Results
from replay.results.record import REPORT, SIGNATURES, Record, as_summary, folder_files
from replay.serving import schedule
from replay.system.files import write_folder
from replay.system.folders import check_ours, claimed


def claim(out: Path | None, with_schedule: bool = False) -> AbstractContextManager[None]:
    """Keep other commands out of `out`, and refuse it if it holds files that are not ours."""
    files = SIGNATURES | ({schedule.SCHEDULE: schedule.SIGNATURE} if with_schedule else {})
    return nullcontext() if out is None else claimed(out, files, "results")


def publish(
    record: Record, command: str, by: str, out: Path | None, more: dict[str, bytes] | None = None
) -> Results:
    """`more` are further files, by name."""
    result = record.result
    result.settings = {"command": command, "by": by, **result.settings}
    result.settings["version"] = __version__
    summary = as_summary(result)
    for sentence in skipped(result):
        logger.info(sentence)
    for warning in result.warnings:
        logger.warning(warning)
    if out is not None:
        from replay.report.page import page

        report = page(record).encode()
        check_ours(out, SIGNATURES)
        files = {REPORT: report, **(more or {}), **folder_files(summary, record.tables)}
        write_folder(out, files)
        for stale in SIGNATURES.keys() - files.keys():
            (out / stale).unlink(missing_ok=True)
        logger.info(f"The report is {out / REPORT}")
    return Results(summary, record.tables)
