"""Leaving out the row of totals that a spreadsheet may end with."""

import re

import pyarrow.parquet as pq

from replay.ingest.formats.staged import Staged
from replay.ingest.workspace import Workspace
from replay.notices import logger
from replay.system.database import parquet

_LABEL = r"(?i)(?P<grand>grand )?(totals?|sum|summe|gesamt|合計|总计):?"


def without_totals(workspace: Workspace, label: str, staged: Staged) -> Staged:
    """A last row is one if it says so, and some column adds up to it. An item may be "Total"."""
    rows, last = parquet(staged.pieces), pq.read_metadata(staged.pieces[0]).num_rows - 1
    if last < 1:
        return staged
    cells = workspace.db.row(f"FROM {rows} WHERE file_row_number = {last}")
    if not (said := re.fullmatch(_LABEL, next(filter(None, cells), ""))):
        return staged
    number = "try_cast(regexp_replace(COLUMNS(*), '[^0-9.e-]', '', 'g') AS DOUBLE)"
    signed = f"sum(if(file_row_number = {last}, -1, 1) * {number}) / max(abs({number}))"
    gaps = workspace.db.row(f"SELECT {signed} FROM {rows}")
    if not said["grand"] and not any(gap is not None and abs(gap) < 1e-3 for gap in gaps):
        return staged
    logger.warning(f"{label}: its last row, {said[0]!r}, holds totals, and is left out.")
    return staged._replace(pieces=[workspace.saved(f"FROM {rows} WHERE file_row_number < {last}")])
