"""Writing a command's results into its folder; and `replay report`, which writes the page again."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Annotated

from replay import __version__
from replay.commands.flags import Flag
from replay.notices import logger
from replay.report.about import skipped
from replay.report.display import Results
from replay.results.record import REPORT, SIGNATURES, Record, as_result, as_summary, folder_files
from replay.results.study import Simulation
from replay.serving import schedule
from replay.store.manifest import SYNTHETIC_WARNING
from replay.system.files import PathLike, write_folder
from replay.system.folders import check_ours, claimed


def claim(out: PathLike | None, with_schedule: bool = False) -> AbstractContextManager[None]:
    """Keep other commands out of `out`, and refuse it if it holds files that are not ours."""
    files = SIGNATURES | ({schedule.SCHEDULE: schedule.SIGNATURE} if with_schedule else {})
    return nullcontext() if out is None else claimed(Path(out), files, "results")


def publish(
    record: Record,
    command: str,
    by: str,
    out: PathLike | None,
    more: dict[str, bytes] | None = None,
) -> Results:
    """`more` are further files, by name."""
    result = record.result
    result.settings = {"command": command, "by": by, **result.settings}
    result.settings["version"] = __version__
    if result.is_synthetic and not isinstance(result, Simulation):
        result.warnings.append(SYNTHETIC_WARNING)
    summary = as_summary(result)
    for sentence in skipped(result):
        logger.info(sentence)
    for warning in result.warnings:
        logger.warning(warning)
    if out is not None:
        from replay.report.page import page

        out = Path(out)
        report = page(record).encode()
        check_ours(out, SIGNATURES)
        files = {REPORT: report, **(more or {}), **folder_files(summary, record.tables)}
        write_folder(out, files)
        for stale in SIGNATURES.keys() - files.keys():
            (out / stale).unlink(missing_ok=True)
        logger.info(f"The report is {out / REPORT}")
    return Results(summary, record.tables)


def write_report(
    folder: Annotated[PathLike, Flag("DIR", "A folder of results.", positional=True)],
) -> Results:
    """Build report.html again from the results in `folder`, and return those."""
    from replay.report.page import page

    results = Results.load(folder)
    record = Record(as_result(results.summary), results.tables)
    with claimed(Path(folder), {REPORT: SIGNATURES[REPORT]}, "report"):
        write_folder(Path(folder), {REPORT: page(record).encode()})
    for warning in record.result.warnings:
        logger.warning(warning)
    logger.info(f"The report is {Path(folder) / REPORT}")
    return results
