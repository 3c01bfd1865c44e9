"""Claiming a folder to write to, so that nothing of a user's or of another run is overwritten."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from replay.errors import ReplayError
from replay.notices import logger
from replay.system.files import check_writable, remove_unfinished

LOCK = ".replay.lock"
#: How the start or the end of a file shows that we wrote it. Each release writes these alike.
Signatures = Mapping[str, bytes | None]
_SEARCHED = 2**16


@contextmanager
def locked(folder: Path, name: str, waiting: str | None) -> Iterator[None]:
    """Hold the lock `name`, and make its folder. That goes again if nothing was put into it.

    If the lock is taken, this says `waiting` and waits. Without that text it raises Timeout.
    """
    check_writable(folder)
    lock, made, told = FileLock(folder / name), list[Path](), False
    while not lock.is_locked:
        made = made or [path for path in (folder, *folder.parents) if not path.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except FileNotFoundError:
            continue  # The last holder failed, and has just removed the folder.
        except Timeout:
            if waiting is None:
                raise
            if not told:
                logger.info(waiting)
            told = True
            time.sleep(0.05)
        if lock.is_locked and not (folder / name).exists():
            lock.release()
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / name).unlink()
            for path in made:
                path.rmdir()
        lock.release()


def is_signed(path: Path, signature: bytes) -> bool:
    with suppress(OSError), path.open("rb") as file:
        start = file.read(_SEARCHED)
        file.seek(max(path.stat().st_size - _SEARCHED, 0))
        return bool(re.search(signature, start + file.read(), re.DOTALL))
    return False


def check_ours(folder: Path, files: Signatures) -> bool:
    """Refuse to replace any of `files` that we did not write. Returns whether any is there.

    The first file vouches for those without a signature, and for damaged Parquet files.
    """
    present = [name for name in files if (folder / name).exists()]
    signed = {name for name in present if (mark := files[name]) and is_signed(folder / name, mark)}
    for name in present:
        is_cut = name.endswith(".parquet") and not is_signed(folder / name, rb"PAR1\Z")
        if name not in signed and not (next(iter(files)) in signed and (is_cut or not files[name])):
            raise ReplayError(
                f"{folder / name} was not written by replay, and would be replaced. Move it away, "
                "or name another --out."
            )
    return bool(present)


@contextmanager
def claimed(folder: Path, files: Signatures, what: str) -> Iterator[None]:
    """Keep other commands out of `folder`, in which `files` are about to be written."""
    try:
        with locked(folder, LOCK, None):
            if check_ours(folder, files):
                logger.info(f"This replaces the earlier {what} in {folder}.")
            for name in files:
                remove_unfinished(folder / name)
            yield
    except Timeout:
        raise ReplayError(
            f"Another replay command is writing to {folder}. Wait for it, or name another --out."
        ) from None
