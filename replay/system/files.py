"""Writing files whole or not at all, and reading back documents that carry a format version."""

import glob
import hashlib
import io
import json
import numbers
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

from replay.errors import ReplayError

PathLike = str | os.PathLike[str]
#: A file's content: bytes, or an open file for what may be large.
Content = bytes | IO[bytes]


def portable(path: PathLike) -> str:
    """A path as results record it. They are passed around, so it is never absolute: it starts from
    the working folder or, for a file elsewhere, is its name alone."""
    path = Path(path)
    if not path.is_absolute():
        return str(path)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else path.name


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield scratch
        move_durably(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def remove_unfinished(path: Path) -> None:
    """What `replacing` left of `path` when it was killed. Nobody may be writing it now."""
    for scratch in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        scratch.unlink(missing_ok=True)


def move_durably(source: Path, target: Path) -> None:
    """Rename a file once its bytes are on the disk."""
    with source.open("rb+") as file:
        os.fsync(file.fileno())
    source.replace(target)


def _plain(value: Any) -> int | float:
    """A number of NumPy's or the standard library's, for JSON."""
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def as_json(document: Any) -> str:
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False, default=_plain)
    return text + "\n"


def _from_start(content: Content) -> Any:
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    file.seek(0)
    return file


def write_folder(folder: Path, files: Mapping[str, Content]) -> None:
    """Write all of `files` aside, and only then move them into place, the last one last."""
    target = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            for name in reversed([*files]):
                target = folder / name
                with stack.enter_context(replacing(target)).open("wb") as file:
                    shutil.copyfileobj(_from_start(files[name]), file)
    except OSError as error:
        raise ReplayError(
            f"Cannot write to {error.filename2 or target}: {error.strerror}. Make room, or name "
            "another folder."
        ) from None


def checksums(files: Mapping[str, Content]) -> dict[str, str]:
    return {
        name: hashlib.file_digest(_from_start(content), "sha256").hexdigest()
        for name, content in files.items()
    }


def read_checked(folder: Path, sums: Mapping[str, str], remedy: str) -> dict[str, bytes]:
    """The files that `checksums` described, if all are there and unchanged."""
    files = {}
    for name in sums:
        try:
            files[name] = (folder / name).read_bytes()
        except OSError:
            raise ReplayError(f"{folder} is incomplete: {name} is missing. {remedy}") from None
    for name, found in checksums(files).items():
        if found != sums[name]:
            raise ReplayError(
                f"{folder} is incomplete: {name} is damaged, or from another run. {remedy}"
            )
    return files


def read_document(
    path: Path, kind: str, version: int, fields: Iterable[str], remedy: str | Callable[[], str]
) -> dict[str, Any]:
    """Read a JSON document of format `version` or older that has all of `fields`."""

    def refusal(cause: str) -> ReplayError:
        return ReplayError(f"{cause}. {remedy() if callable(remedy) else remedy}")

    try:
        document = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise refusal(f"No complete {kind} here: {path} is missing") from None
    except (OSError, ValueError) as error:
        raise refusal(f"{path} cannot be read ({error})") from None
    found = document.get("format") if isinstance(document, dict) else None
    if not isinstance(found, int):
        raise refusal(f"{path} has no format version, so it holds no {kind}")
    if found > version:
        raise ReplayError(
            f"{path} has {kind} format {found}, and this release reads up to format {version}. "
            "Upgrade dirv-replay."
        )
    if absent := [field for field in fields if field not in document]:
        raise refusal(f"{path} is incomplete: it lacks {', '.join(absent)}")
    return document


def check_writable(folder: Path) -> None:
    """Fail now, before any work is done, if `folder` could not be made or written to."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise ReplayError(f"Cannot write to {folder}: {existing} is a file. Name a folder.")
    if not os.access(existing, os.W_OK):
        raise ReplayError(f"Cannot write to {folder}: {existing} is read-only. Name another.")


def file_digest(path: Path, size: int | None = None) -> str:
    """The SHA-256 of a file, or of its first `size` bytes."""
    found, left = hashlib.sha256(), path.stat().st_size if size is None else size
    with path.open("rb") as file:
        while block := file.read(min(left, 2**18)):
            found.update(block)
            left -= len(block)
    return found.hexdigest()


_as_text = json.JSONEncoder(sort_keys=True, default=_plain).encode


def digest(*parts: Any) -> str:
    """A fingerprint of arrays and JSON values that is the same on every machine."""
    pieces = []
    for part in parts:
        data = part.tobytes() if getattr(part, "ndim", 0) else _as_text(part).encode()
        pieces += [len(data).to_bytes(8, "little"), data]
    return hashlib.sha256(b"".join(pieces)).hexdigest()[:32]


@cache
def source_digest(*parts: str) -> str:
    """A fingerprint of these files and folders of the package or, without any, of all of it."""
    package, paths = Path(__file__).parents[1], []
    for path in [package / part for part in parts] or [package]:
        paths += sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return digest([path.read_text(encoding="utf-8") for path in paths])
