"""Bytes to lines of text: compression, encoding, and the limits on both."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from typing import Any, BinaryIO

import charset_normalizer
import numpy as np
import pyarrow as pa

from replay import limits
from replay.errors import ReplayError
from replay.notices import logger

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
SKIP_IT = "leave out what a killed writer left with --skip-damaged"
_BLOCK, _CACHED_BLOCK = 2**20, 100_000
#: Code pages in which a whole word is outside ASCII.
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp949", "cp932", "big5", "cp1253"]


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "[Content_Types].xml" in archive.namelist()


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", name)]


def _unzipped(path: Path) -> Any:
    if is_workbook(path):
        return path.open("rb")
    with zipfile.ZipFile(path) as archive:
        if len(names := _members(archive)) != 1:
            raise ReplayError(f"{path} holds {len(names)} files, and not one table. Unpack it.")
        return archive.open(names[0])


def unpack_archive(path: Path, scratch: Callable[[], Path]) -> dict[str, Path]:
    """The files of a zip archive, by name. It is empty for any other file, and for a workbook."""
    files: dict[str, Path] = {}
    with _naming_faults(path):
        if not (path.is_file() and _opener(path) is _unzipped):
            return files
    with _naming_faults(path), zipfile.ZipFile(path) as archive:
        if is_workbook(path):
            return files
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
        for name in sorted(_members(archive)):
            files[name] = scratch().with_suffix(".json" if ".json" in name.lower() else "")
            with archive.open(name) as content, files[name].open("wb") as file:
                shutil.copyfileobj(content, file, _BLOCK)
    return files


def _by_arrow(codec: str, path: Path) -> Any:
    return io.BufferedReader(pa.input_stream(path, compression=codec))


_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17r)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd|[P-_]\x2a\x4d\x18": partial(_by_arrow, "zstd"),
    rb"\x04\x22\x4d\x18": partial(_by_arrow, "lz4"),
    rb"PK\x03\x04": _unzipped,
}


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        magic = file.read(10)
    return next((opener for mark, opener in _OPENERS.items() if re.match(mark, magic)), None)


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > limits.ALWAYS_UNPACKED and (
        unpacked_bytes > limits.EXPANSION * path.stat().st_size
    ):
        raise ReplayError(
            f"{path} unpacks to more than the limit of {limits.EXPANSION} times its size. If it "
            "really is a log, unpack it yourself, or save it as CSV."
        )


class _Bounded(io.RawIOBase):
    """A compressed file's content, up to the limit on expansion."""

    def __init__(self, path: Path, content: Any) -> None:
        self.path, self.content, self.size = path, content, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.size += (count := self.content.readinto(buffer))
        check_expansion(self.path, self.size)
        return count


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError, IsADirectoryError) as error:
        raise ReplayError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except zipfile.BadZipFile as error:
        raise ReplayError(
            f"{path} is no whole zip or xlsx file ({error}). Save it again."
        ) from None
    except (EOFError, zlib.error, lzma.LZMAError, OSError, RuntimeError) as error:
        if getattr(error, "errno", None):
            raise
        raise ReplayError(f"{path} is truncated or damaged ({error}). Copy it again.") from None


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The file's content, decompressed if need be."""
    with _naming_faults(path):
        opener = _opener(path)
        with opener(path) if opener else path.open("rb") as file:
            yield io.BufferedReader(_Bounded(path, file), 2**16) if opener else file


def unpacked(path: Path, scratch: Path) -> Path:
    """The file itself or, if it is compressed, its content in `scratch`."""
    if not _opener(path):
        return path
    with open_bytes(path) as content, scratch.open("wb") as file:
        shutil.copyfileobj(content, file, _BLOCK)
    return scratch


def as_utf8(path: Path, encoding: str, scratch: Path) -> Path:
    """As `unpacked`, for text. In another encoding, bytes that do not decode become NUL."""
    if codecs.lookup(encoding).name == "utf-8":
        return unpacked(path, scratch)
    with open_bytes(path) as content, scratch.open("w", encoding="utf-8", newline="") as file:
        shutil.copyfileobj(io.TextIOWrapper(content, encoding, "replay-nul", newline=""), file)
    return scratch


def _has(block: bytes, mark: bytes) -> bool:
    """`mark in block`, which is slow for a short mark. A search for each byte mostly settles it."""
    if len(block) < len(mark) or not all(byte in block for byte in mark):
        return False
    data, starts = np.frombuffer(block, np.uint8), len(block) - len(mark) + 1
    return reduce(np.logical_and, (data[n:][:starts] == x for n, x in enumerate(mark))).any()


def count_lines(block: bytes) -> int:
    """`block.count(b"\\n")`, which takes five times as long."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def marks_in(path: Path, marks: list[str]) -> set[str]:
    """Which of `marks` a UTF-8 file has."""
    found, overlap = set[str](), max(len(mark.encode()) for mark in marks)
    with path.open("rb") as file:
        for start in range(0, path.stat().st_size, _CACHED_BLOCK):
            file.seek(start)
            block = file.read(_CACHED_BLOCK + overlap)
            found |= {mark for mark in set(marks) - found if _has(block, mark.encode())}
    return found


def find_encoding(path: Path, given: str | None = None) -> str:
    """A byte-order mark settles it, then the user, then valid UTF-8. Anything else is a guess."""
    with open_bytes(path) as file:
        head = file.read(4096)
    if marked := next((_MARKS[mark] for mark in _MARKS if head.startswith(mark)), given):
        return marked
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    elif b"\0" in head:
        raise _binary(path)
    elif (block := _first_block_not_utf8(path)) is None:
        return "utf-8"
    else:
        encoding = _legacy_encoding(path, block)
    logger.warning(
        f"{path}: the encoding is a guess, {encoding}. Save it as UTF-8, or import with --encoding."
    )
    return encoding


def _first_block_not_utf8(path: Path) -> bytes | None:
    with open_bytes(path) as file:
        while block := file.read(_BLOCK):
            if block.isascii():
                continue
            block += file.readline(limits.LINE_CHARACTERS)
            try:
                codecs.getincrementaldecoder("utf-8")().decode(block)
            except UnicodeDecodeError:
                return block
            if len(block) == _BLOCK + limits.LINE_CHARACTERS:
                break
    return None


def _legacy_encoding(path: Path, block: bytes) -> str:
    """A log is mostly ids and numbers, which mislead a detector. So it sees only the words."""
    words = sorted(set(re.findall(rb"[^\x00-\x3f]*[\x80-\xff][^\x00-\x3f]*", block)))
    if 2 * sum("\ufffd" not in word.decode(errors="replace") for word in words) > len(words):
        return "utf-8"  # With some damage, which reading will locate.
    if re.search(rb"[\x00-\x08\x0e-\x19]", block):
        raise _binary(path)
    text = b" ".join(words[:2000])
    # Western words have a few accents among their Latin letters.
    if 3 * sum(map(len, re.findall(rb"[\x80-\xff]{2,}", text))) < sum(map(len, words[:2000])):
        return "cp1252"
    sample = (text + b" ") * (1 + 200 // len(text))
    best = charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else "cp1252"


def _binary(path: Path) -> ReplayError:
    return ReplayError(
        f"{path} is a binary file of a kind that cannot be read. "
        f"Give Parquet, CSV, TSV, JSON Lines, Arrow or xlsx, or {SKIP_IT}."
    )


def checked_lines(path: Path, encoding: str, lines: Iterable[str], first: int = 1) -> Iterator[str]:
    """Without byte-order marks. Bytes that did not decode are NUL, so one search finds both."""
    for number, line in enumerate(lines, first):
        if len(line) > limits.LINE_CHARACTERS:
            raise ReplayError(
                f"{path}, line {number}: it is longer than the limit of "
                f"{limits.LINE_CHARACTERS // 2**20} MiB. Write one record to a line."
            )
        if "\0" in line:
            raise ReplayError(
                f"{path}, line {number}: it has bytes that are not {encoding} text. "
                f"Name the file's encoding with --encoding, mend the line, or {SKIP_IT}."
            )
        yield line.lstrip("\ufeff")


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """The file's lines, with their ends."""
    with open_bytes(path) as file:
        text = io.TextIOWrapper(file, encoding, errors="replay-nul", newline="")
        lines = iter(partial(text.readline, limits.LINE_CHARACTERS + 1), "")
        yield from checked_lines(path, encoding, lines)


codecs.register_error("replay-nul", lambda error: ("\0", error.end))
