"""What killed commands and failed writes leave."""

import subprocess
import sys
import tempfile

import pytest

import replay
from replay.system.scratch import scratch_folder

KILLED = """
import os, sys, replay, replay.system.files
replay.system.files.move_durably = lambda *_: os._exit(9)
replay.compare(*sys.argv[1:])
"""


def test_the_next_run_clears_what_a_killed_compare_left(store, tmp_path, monkeypatch):
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    out = tmp_path / "out"
    assert subprocess.run([sys.executable, "-c", KILLED, store, out]).returncode == 9
    assert [*temporary.iterdir()]
    assert [*out.glob(".*.tmp")]
    (temporary / "replay-of-the-user").mkdir()
    with scratch_folder() as in_use:
        replay.compare(store, out)
        assert {path.name for path in temporary.iterdir()} == {in_use.name, "replay-of-the-user"}
    assert {path.name for path in out.iterdir()} == {"report.html", "summary.json"}


def test_a_failed_write_names_its_file(store, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("shutil.copyfileobj", full)
    with pytest.raises(replay.ReplayError, match=r"summary\.json: No space left"):
        replay.compare(store, tmp_path)
