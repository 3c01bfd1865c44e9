"""`replay report`, which builds the page of stored results again."""

from pathlib import Path

from replay.api.types import PathLike
from replay.notices import logger
from replay.report.display import Results
from replay.results.record import REPORT, SIGNATURES, Record, as_result
from replay.system.files import write_folder
from replay.system.folders import claimed


def write_report(
    folder: PathLike,
) -> Results:
    """Build report.html again from stored results.

    Args:
        folder: A folder of results.

    Returns:
        The `Results` in that folder.

    Raises:
        ReplayError: If the folder holds no whole results, or its report.html was not written by
            this tool.

    Example:
        >>> replay.write_report("replay-demo/results").summary["settings"]["command"]
        'run'
    """
    from replay.report.page import page

    results = Results.load(folder)
    record = Record(as_result(results.summary), results.tables)
    with claimed(Path(folder), {REPORT: SIGNATURES[REPORT]}, "report"):
        write_folder(Path(folder), {REPORT: page(record).encode()})
    for warning in record.result.warnings:
        logger.warning(warning)
    logger.info(f"The report is {Path(folder) / REPORT}")
    return results
