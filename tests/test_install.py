"""The package works where it is installed, away from the checkout and with no right to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, bound_by_permissions, make_read_only, searches

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def from_wheel(folder):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return next(folder.glob("*.whl"))


def from_git(folder):
    """A new repository, so that the test sees uncommitted work and needs no history."""
    for name in ("replay", "queries"):
        shutil.copytree(ROOT / name, folder / name)
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test", "--no-gpg-sign"]):
        subprocess.run([*git, *arguments], check=True)
    return f"git+{folder.as_uri()}"


def install(source, folder):
    """Returns the package's files."""
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--no-compile", "--target", folder, source], check=True
    )
    files = [folder / "bin/replay", *filter(Path.is_file, (folder / "replay").rglob("*"))]
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.slow
def test_a_wheel_and_a_git_url_install_the_same_files_and_those_work_read_only(tmp_path):
    target = tmp_path / "installed"
    files = install(from_wheel(tmp_path / "wheel"), target)
    assert install(from_git(tmp_path / "repository"), tmp_path / "from-git") == files
    make_read_only(target)

    def run(*command):
        environment = {**os.environ, "PYTHONPATH": str(target)}
        return subprocess.check_output(
            bound_by_permissions(command), cwd=tmp_path, env=environment, text=True
        )

    assert str(target) in run(sys.executable, "-c", "import replay; print(replay.__file__)")
    command = target / "bin/replay"
    searches(lift=0.5).write_parquet(tmp_path / "log.parquet")
    run(command, "import", "log.parquet", "--store=store")
    assert run(command, "compare", "store", "--out=results").startswith("new ")
    assert "Day by day" in (tmp_path / "results/report.html").read_text()
    assert "position" in run(command, "sql", "store", "click_rate_by_position")
