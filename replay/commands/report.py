"""`replay report`."""

from pathlib import Path
from typing import Annotated

from replay.commands.flags import Flag
from replay.notices import logger
from replay.report.display import Results
from replay.report.page import page
from replay.results.record import REPORT, SIGNATURES, Record, as_result
from replay.system.files import PathLike, write_folder
from replay.system.folders import claimed


def write_report(
    folder: Annotated[PathLike, Flag("DIR", "A folder of results.", positional=True)],
) -> Results:
    """Build report.html again from the results in `folder`, and return those."""
    results = Results.load(folder)
    record = Record(as_result(results.summary), results.tables)
    with claimed(Path(folder), {REPORT: SIGNATURES[REPORT]}, "report"):
        write_folder(Path(folder), {REPORT: page(record).encode()})
    for warning in record.result.warnings:
        logger.warning(warning)
    logger.info(f"The report is {Path(folder) / REPORT}")
    return results
