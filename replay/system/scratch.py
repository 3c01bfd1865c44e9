"""Temporary folders, which the next run clears away if their process was killed."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

#: The lock is held for as long as the folder is in use. The mark comes once it is held.
_LOCK, _MARK = "lock", "made-by-dirv-replay"


def _sweep(parent: Path) -> None:
    for mark in parent.glob(f"replay-*/{_MARK}"):
        # A lock that is held raises Timeout, which is an OSError.
        with suppress(OSError), FileLock(mark.with_name(_LOCK), timeout=0):
            shutil.rmtree(mark.parent)


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Under `parent`, whose owner clears it, or else among the system's temporary files."""
    if parent is None:
        with suppress(OSError):
            _sweep(Path(tempfile.gettempdir()))
    with (
        tempfile.TemporaryDirectory(
            prefix="replay-", dir=parent, ignore_cleanup_errors=True
        ) as made,
        FileLock(Path(made) / _LOCK),
    ):
        (Path(made) / _MARK).touch()
        yield Path(made)
