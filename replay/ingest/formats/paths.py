"""From what the user typed to a list of files."""

import glob
import re
from pathlib import Path
from urllib.parse import unquote

from replay.errors import ReplayError
from replay.system.files import PathLike


def expand(given: PathLike) -> list[Path]:
    """A file, all files below a folder, or all that a pattern matches. A Delta table is one."""
    path = Path(given).expanduser()
    matches = [path] if path.exists() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    files = []
    for match in matches:
        inside = [file for file in match.rglob("*") if file.is_file()] if match.is_dir() else []
        files += [file for file in inside if not _is_hidden(file.relative_to(match))]
        if match.is_file():
            files.append(match)
        elif not match.is_dir():
            raise ReplayError(f"{match} is a pipe, a device or a broken link. Give a saved file.")
    if not files:
        raise ReplayError(f"{given} matches no file. Check the path.")
    return sorted({_whole_table(file, path) for file in files})


def _table_format(folder: Path) -> str | None:
    marks = {"Delta": "_delta_log", "Iceberg": "metadata/*.metadata.json*", "Hudi": ".hoodie"}
    return next((name for name, mark in marks.items() if any(folder.glob(mark))), None)


def _whole_table(file: Path, given: Path) -> Path:
    """The file or, for one of a Delta table, the table. Its files also hold rows that are gone."""
    for folder in file.absolute().parents:
        if (kind := _table_format(folder)) == "Delta" and folder.is_relative_to(given.absolute()):
            return folder
        if kind:
            remedy = f"Name its folder, {folder}." if kind == "Delta" else "Export it as Parquet."
            raise ReplayError(
                f"{file} is part of a table in the {kind} format, whose files may hold rows that "
                f"were replaced or deleted. {remedy}"
            )
    return file


def _is_hidden(path: Path) -> bool:
    """Writers leave marks such as `_SUCCESS` and `.part-0.crc` beside their data."""
    return any(part.startswith((".", "_", "~$")) and "=" not in part for part in path.parts)


def partition_values(path: Path) -> dict[str, str | None]:
    """The columns that Hive-style folders such as `day=2024-05-01` give to a file, as text."""
    pairs = (re.fullmatch(r"(\w[\w .%-]*)=(.*)", part) for part in path.parent.parts)
    return {
        unquote(pair[1]): None if pair[2] == "__HIVE_DEFAULT_PARTITION__" else unquote(pair[2])
        for pair in pairs
        if pair
    }
