"""Changing a store whole or not at all.

An import works in a staging folder, which holds the next manifest. New files get new names, and are
listed in the staging folder before they move into the store. Moving the manifest is the one step
that makes an import visible. So a staging folder that still has its manifest was abandoned, and
lists exactly what may be deleted.
"""

import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from replay.errors import ReplayError
from replay.notices import logger
from replay.store.index import INDEX, INDEX_LOCK, check_index_is_ours
from replay.store.manifest import MANIFEST, Store
from replay.system.files import file_digest, move_durably
from replay.system.folders import locked

_LOCK, _STAGING, _MOVED = ".import.lock", ".staging-", "moved-by-replay"
_SCRATCH = re.compile(rf"{_LOCK}|{INDEX_LOCK}|\.{INDEX}\.[0-9a-f]{{8}}\.tmp(\.wal)?")


def _leftovers(path: Path) -> list[Path]:
    """What imports that are under way or were killed have put here, with their folders last."""
    files, folders = [], []
    for staging in path.glob(f"{_STAGING}*"):
        try:
            moved = (staging / _MOVED).read_text().split()
        except OSError:
            continue
        files += [path / Path(name).name for name in moved if (staging / MANIFEST).exists()]
        folders.append(staging)
    return files + folders


def _sweep(path: Path) -> None:
    for entry in _leftovers(path):
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink(missing_ok=True)


def _existing(path: Path, append: bool) -> Store:
    others = {entry for entry in path.iterdir() if not _SCRATCH.fullmatch(entry.name)}
    others -= set(_leftovers(path))
    if path / MANIFEST in others or any(entry.match("log-*.parquet") for entry in others):
        store = Store.open(path)
        if not append:
            raise ReplayError(
                f"{path} is already a store. Add to it with --append, or name another folder."
            )
        check_index_is_ours(path)
        return store
    if others := {entry for entry in others if not entry.name.startswith(_STAGING)}:
        raise ReplayError(
            f"{path} holds other files, such as {min(others).name}, and is not a store. Name a "
            "new folder."
        )
    if append:
        logger.warning(f"{path} is no store yet, so this starts one.")
    return Store(path)


@dataclass(frozen=True)
class Change:
    before: Store
    staging: Path

    def _note(self, file: str) -> None:
        with (self.staging / _MOVED).open("a") as moved:
            moved.write(file + "\n")

    def adopt(self, staged: Path, kind: str) -> str:
        """Move a staged file into the store under a name that no manifest has had."""
        self._note(file := f"{kind}-{uuid.uuid4().hex[:16]}.parquet")
        move_durably(staged, self.before.path / file)
        return file

    def commit(self, after: Store) -> None:
        """Features that were replaced stay until the next import, for readers under way."""
        before, path = self.before, self.before.path
        sums = {
            file: before.checksums.get(file) or file_digest(path / file) for file in after.files
        }
        retired = [file for file in before.files if file not in after.files]
        replace(after, checksums=sums, retired=retired).write_manifest(self.staging)
        move_durably(self.staging / MANIFEST, path / MANIFEST)
        for file in set(before.retired) - set(after.files):
            (path / Path(file).name).unlink(missing_ok=True)


@contextmanager
def changing(path: Path, append: bool) -> Iterator[Change]:
    """Yield the store as it is, or an empty one, while no other import can touch it."""
    with locked(path, _LOCK, f"Waiting for another import into {path} to end."):
        store = _existing(path, append)
        _sweep(path)
        change = Change(store, Path(tempfile.mkdtemp(prefix=_STAGING, dir=path)))
        try:
            (change.staging / _MOVED).write_text("" if store.parts else INDEX + "\n")
            (change.staging / MANIFEST).touch()
            yield change
        finally:
            _sweep(path)
            shutil.rmtree(change.staging, ignore_errors=True)
