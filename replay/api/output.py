"""Writing a command's results into its folder."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from replay import __version__
from replay.live import schedule
from replay.notices import logger
from replay.report.about import skipped
from replay.report.display import Results
from replay.results.record import REPORT, SIGNATURES, Record, as_summary, folder_files
from replay.results.study import Simulation
from replay.store.manifest import SYNTHETIC_WARNING
from replay.system.files import PathLike, write_folder
from replay.system.folders import check_ours, claimed
from replay.trials import SCHEDULE


def claim(out: PathLike | None, with_schedule: bool = False) -> AbstractContextManager[None]:
    """Keep other commands out of `out`, and refuse it if it holds files that are not ours."""
    files = SIGNATURES | ({SCHEDULE: schedule.SIGNATURE} if with_schedule else {})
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
