"""Finished batches of a run that has not ended, kept so that the run can resume."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from replay.study.engine.batch import Outcome


def _parted(flat: Any, shapes: Any) -> list[Any]:
    parts = np.split(flat, np.cumsum(shapes.prod(axis=1))[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]


class Unfinished:
    """Files are named by `Batch.key`, so work for other settings, data or code is never reused."""

    def __init__(self, out: Path | None) -> None:
        self.folder = out and out / "unfinished"

    def load(self, key: str) -> list[Outcome] | None:
        """A file that a kill or a power cut left incomplete fails its checksum, and is redone."""
        if self.folder:
            with (
                suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
                (self.folder / f"{key}.npz").open("rb") as file,
            ):
                arrays = np.load(file)
                fields = (_parted(arrays[f], arrays[f"{f}_shapes"]) for f in Outcome._fields)
                return [Outcome(*arrays) for arrays in zip(*fields, strict=True)]
        return None

    def save(self, key: str, outcomes: list[Outcome]) -> None:
        if self.folder:
            joined: dict[str, Any] = {}
            for field, arrays in zip(Outcome._fields, zip(*outcomes, strict=True), strict=True):
                joined[field] = np.concatenate([array.ravel() for array in arrays])
                joined[f"{field}_shapes"] = [array.shape for array in arrays]
            # Each of many small writes would wait for the threads that run the next batches.
            np.savez(content := io.BytesIO(), **joined)
            with suppress(OSError):  # A full disk costs only the chance to resume.
                self.folder.mkdir(parents=True, exist_ok=True)
                (self.folder / f"{key}.npz").write_bytes(content.getvalue())

    def clear(self) -> None:
        if self.folder:
            with suppress(OSError):
                for file in self.folder.iterdir():
                    if re.fullmatch(r"[0-9a-f]{32}\.npz", file.name):
                        file.unlink()
                self.folder.rmdir()
