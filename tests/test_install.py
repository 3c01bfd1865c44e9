"""The package works where it is installed, away from the checkout and with no right to write."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, bound_by_permissions, make_read_only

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


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_the_demo_and_named_queries_work_from_a_read_only_install(tmp_path, source):
    target = tmp_path / "installed"
    subprocess.run(
        [*PIP, "install", *OFFLINE, "--target", target, source(tmp_path / "from")], check=True
    )
    make_read_only(target)

    def run(*command):
        environment = {**os.environ, "PYTHONPATH": str(target)}
        return subprocess.check_output(
            bound_by_permissions(command), cwd=tmp_path, env=environment, text=True
        )

    assert str(target) in run(sys.executable, "-c", "import replay; print(replay.__file__)")
    table = run(target / "bin/replay", "demo")
    assert all(phrase in table for phrase in ("synthetic", "30 queries", "tdm", "noise floor"))
    assert (tmp_path / "replay-demo/results/report.html").exists()
    assert "politics, day 1" in run(target / "bin/replay", "sql", "replay-demo/store", "coverage")
