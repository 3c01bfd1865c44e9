"""Bytes to text: compression, encoding, and the limits on both."""

import io
import json
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from replay import limits
from replay.errors import ReplayError

SKIP_IT = "leave out what a killed writer left with --skip-damaged"
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".lz4")
#: Larger blocks are slower, since the allocator asks the system for each of them anew.
BLOCK = 2**16
#: The first bytes of a character of UTF-8, where a writer was killed: at the end of the file, or
#: of a JSON record. At the end of any other line, they may as well be a letter of a code page.
_PART = "[\udcc2-\udcf4][\udc80-\udcbf]{0,2}"
_CUT_IN_A_CHARACTER = re.compile(rf'(?m)^(?:.*{_PART}\Z|\{{.*{_PART}(?:$|(?=\{{")))')
_ESCAPE = re.compile(r"(?i)\\\\|\\ud[89ab]..\\ud[c-f]..|(?P<half>\\ud[89a-f][0-9a-f]{2})")


@contextmanager
def _naming_faults(path: Path) -> Iterator[None]:
    try:
        yield
    except (PermissionError, FileNotFoundError, IsADirectoryError) as error:
        raise ReplayError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (EOFError, lzma.LZMAError, zipfile.BadZipFile, OSError, RuntimeError) as error:
        if getattr(error, "errno", None):
            raise
        raise ReplayError(
            f"{path} is truncated or damaged, or is not what its ending says ({error}). Copy it "
            "again."
        ) from None


def check_expansion(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(limits.ALWAYS_UNPACKED, limits.EXPANSION * path.stat().st_size):
        raise ReplayError(
            f"{path} unpacks to more than the limit of {limits.EXPANSION} times its size. If it "
            "really is a log, unpack it yourself, or save it as CSV."
        )


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's ending says how it is compressed. Arrow knows all of `COMPRESSED` but one."""
    with (
        _naming_faults(path),
        lzma.open(path) if path.suffix == ".xz" else pa.input_stream(path) as content,
    ):
        yield io.BufferedReader(content)


def first_bytes(path: Path) -> bytes:
    with _naming_faults(path), path.open("rb") as file:
        return file.read(6)


def unpacked(path: Path, scratch: Path) -> Path:
    """The file itself or, if it is compressed, its content in `scratch`."""
    if path.suffix not in COMPRESSED:
        return path
    with _open_bytes(path) as content, scratch.open("wb") as file:
        while file.write(content.read(BLOCK)):
            check_expansion(path, file.tell())
    return scratch


def unzipped(path: Path, scratch: Callable[[], Path]) -> dict[str, Path]:
    """The files of a zip archive by name, without the hidden ones."""
    files = {}
    with _naming_faults(path), zipfile.ZipFile(path) as archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
        for name in sorted(archive.namelist()):
            if not re.search(r"(^|/)(\.|__MACOSX|$)", name):
                files[name] = scratch().with_suffix(Path(name).suffix)
                with archive.open(name) as content, files[name].open("wb") as file:
                    shutil.copyfileobj(content, file)
    return files


def _checked(path: Path, block: str, first_line: int) -> bytes:
    def line_of(place: int) -> int:
        return first_line + block.count("\n", 0, place)

    if len(block) - block.rfind("\n", 0, -1) > limits.LINE_CHARACTERS:
        raise ReplayError(
            f"{path}, line {line_of(-1)}: it is longer than the limit of "
            f"{limits.LINE_CHARACTERS // 2**20} MiB. Write one record to a line."
        )
    if "\0" in block:
        raise ReplayError(
            f"{path}, line {line_of(block.index(chr(0)))}: it is binary, and no text. Give "
            "Parquet, CSV, JSON, Arrow or xlsx; give a compressed file its ending, such as .gz; "
            f"or {SKIP_IT}."
        )
    try:
        return block.replace("\ufeff", "").encode()  # Files joined end to end repeat that mark.
    except UnicodeEncodeError as error:
        place, cut = f"{path}, line {line_of(error.start)}", _CUT_IN_A_CHARACTER.search(block)
        if cut and cut.start() <= error.start and cut.end() - error.start <= 3:
            raise ReplayError(
                f"{place}: it ends inside a character. The file may be cut short: mend it, or "
                f"{SKIP_IT}. If it is not in UTF-8, name its --encoding."
            ) from None
        raise _not_unicode(place) from None


def without_damage(block: str) -> tuple[str, int]:
    """The text without what a killed writer leaves, and how many lines that is."""
    # A writer that started again goes on after the NUL bytes.
    block, zeroed = re.subn(r"(?m)^.*\0", "", block) if "\0" in block else (block, 0)
    block, cut = (block, 0) if block.isascii() else _CUT_IN_A_CHARACTER.subn("", block)
    return block, zeroed + cut


def with_whole_characters(json_text: str) -> str:
    """JavaScript can cut a string inside an emoji, and JSON then has half of a surrogate pair.
    That half becomes the replacement character."""
    if "\\" not in json_text or not re.search(r"\\u[dD]", json_text):
        return json_text
    return _ESCAPE.sub(lambda found: "\\ufffd" if found["half"] else found[0], json_text)


def _not_unicode(place: str) -> ReplayError:
    return ReplayError(
        f"{place}: the text is not Unicode, nor in any --encoding that was given. Save it as "
        "UTF-8, or import it with its encoding; from Excel that is mostly --encoding cp1252"
    )


def utf8_blocks(
    path: Path, encoding: str | None = None, mend: Callable[[str], str] = str
) -> Iterator[bytes]:
    """Whole lines that end in \\n. A byte-order mark settles the encoding, then the user."""
    with _open_bytes(path) as content:
        unicode = json.detect_encoding(content.peek(4)[:4])  # type: ignore[attr-defined]
        chosen = encoding if encoding and unicode == "utf-8" else unicode
        text, line = io.TextIOWrapper(content, chosen, "surrogateescape"), 1
        try:
            while block := text.read(BLOCK) + text.readline(limits.LINE_CHARACTERS):
                yield (data := _checked(path, mend(block), line))
                line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
        except UnicodeError:
            raise _not_unicode(str(path)) from None


def read_lines(path: Path) -> Iterator[str]:
    """The lines of a Unicode file, with their ends."""
    for block in utf8_blocks(path):
        yield from io.StringIO(block.decode())
