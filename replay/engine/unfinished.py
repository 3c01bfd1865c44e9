"""Finished batches of a run that has not ended, kept so that the run can resume."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from replay.engine.runs import Runs


class ResumeCache:
    """Files are named by `Batch.key`, so work for other settings, data or code is never reused."""

    def __init__(self, out: Path | None) -> None:
        self.folder = out and out / "unfinished"

    def load(self, key: str) -> Runs | None:
        """A file that a kill or a power cut left incomplete fails its checksum, and is redone."""
        if self.folder:
            with (
                suppress(OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile),
                (self.folder / f"{key}.npz").open("rb") as file,
            ):
                return Runs(**np.load(file))
        return None

    def save(self, key: str, runs: Runs) -> None:
        if self.folder:
            # Each of many small writes would wait for the threads that run the next batches.
            np.savez(content := io.BytesIO(), **runs._asdict())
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
