"""Finished batches of a run that has not ended, kept so that the run can resume."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from replay.engine.batch import Outcome


class Unfinished:
    """Files are named by `Batch.key`, so work for other settings, data or code is never reused."""

    def __init__(self, out: Path | None) -> None:
        self.folder = out and out / "unfinished"

    def load(self, key: str) -> Outcome | None:
        """A file that a kill or a power cut left incomplete fails its checksum, and is redone."""
        if self.folder:
            with (
                suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
                (self.folder / f"{key}.npz").open("rb") as file,
            ):
                arrays = np.load(file)
                return Outcome(*(arrays[field] for field in Outcome._fields))
        return None

    def save(self, key: str, outcome: Outcome) -> None:
        if self.folder:
            with suppress(OSError):  # A full disk costs only the chance to resume.
                self.folder.mkdir(parents=True, exist_ok=True)
                np.savez(self.folder / f"{key}.npz", **outcome._asdict())

    def clear(self) -> None:
        if self.folder:
            with suppress(OSError):
                for file in self.folder.iterdir():
                    if re.fullmatch(r"[0-9a-f]{32}\.npz", file.name):
                        file.unlink()
                self.folder.rmdir()
