"""`replay report`."""

from pathlib import Path

from replay.notices import logger
from replay.report.display import Results
from replay.report.html import REPORT, SIGNATURE
from replay.report.page import page
from replay.system.files import PathLike, write_folder
from replay.system.folders import claimed


def write_report(folder: PathLike) -> Results:
    """Build report.html again from the results in `folder`, and return those."""
    results = Results.load(folder)
    with claimed(Path(folder), {REPORT: SIGNATURE}, "report"):
        write_folder(Path(folder), {REPORT: page(results).encode()})
    for warning in results.summary["warnings"]:
        logger.warning(warning)
    logger.info(f"The report is {Path(folder) / REPORT}")
    return results
