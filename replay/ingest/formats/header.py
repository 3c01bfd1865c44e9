"""Finding the header of a delimited file or a spreadsheet, and naming its columns."""

from collections import Counter
from pathlib import Path

from replay import limits
from replay.column_names import is_known
from replay.errors import ReplayError
from replay.ingest.options import Reading
from replay.naming import snake
from replay.notices import counted, logger

#: A row's number in its file, and its cells.
Row = tuple[int, list[str]]
#: The header is sought among this many rows.
SAMPLE_ROWS = 50


def known_names(cells: list[str], reading: Reading) -> int:
    """How many cells are usual column names; 0 if there are too few to mark a header."""
    names = {snake(cell) for cell in cells[: limits.TEXT_COLUMNS] if len(cell) < 200}
    count = sum(is_known(name) or name in reading.mentioned for name in names)
    return count if count > 1 else 0


def huge_cell(place: str) -> ReplayError:
    return ReplayError(
        f"{place}: a cell is longer than the limit of {limits.CELL_CHARACTERS // 2**20} MiB. "
        "Shorten it, or leave its column out."
    )


def filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)


def find_header(path: Path, sample: list[Row], reading: Reading) -> Row:
    """The row with the most usual names or, failing that, the first that is mostly filled. Under
    --no-header it is an empty row 0."""
    if not sample:
        raise ReplayError(f"{path} is empty. Export it again, or leave it out.")
    if not reading.header:
        return 0, []
    known = [known_names(cells, reading) for _, cells in sample]
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in sample]
    full = next(index for index, count in enumerate(filled) if 2 * count > max(filled))
    if index := known.index(max(known)) if max(known) else full:
        logger.info(f"{path}: skipped {counted(index, 'row')} above the header.")
    return sample[index]


def column_names(path: Path, titles: list[str], width: int) -> tuple[str, ...]:
    """A column without a title goes by its number, and a repeated title gets one."""
    if width > limits.TEXT_COLUMNS:
        raise ReplayError(
            f"{path} has {width:,} columns; the limit is {limits.TEXT_COLUMNS:,}. "
            "Leave out those that are not needed, or save it as Parquet."
        )
    names, seen = [], Counter[str]()
    for number, title in enumerate([*titles, *[""] * width][:width], 1):
        name = title.strip() or f"column{number}"
        seen[name.lower()] += 1
        names.append(name if seen[name.lower()] == 1 else f"{name}#{seen[name.lower()]}")
    return tuple(names)
