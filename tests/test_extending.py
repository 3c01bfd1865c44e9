"""An estimator and a method, added to a copy of the package as docs/architecture.md says."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import replay
from replay.worlds.demo_shop import ShopTest
from tests.support import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text()


def add(package, heading, file, listing, imported, opening):
    """Writes the section's code into `file`, and its list entry after `opening` in `listing`."""
    section = PAGE.split(f"## {heading}")[1]
    assert f"`{file.rpartition('/')[2]}`" in section
    (package / file).write_text(re.search(r"```python\n(.*?)```", section, re.DOTALL)[1])
    entry = re.search(r"^Add `(.*?)` to", section, re.MULTILINE)[1]
    before = (package / listing).read_text()
    assert opening in before
    (package / listing).write_text(f"{imported}\n" + before.replace(opening, f"{opening}{entry},"))


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """Runs a command of the extended copy, and returns its summary."""
    folder = tmp_path_factory.mktemp("extended")
    package = shutil.copytree(ROOT / "replay", folder / "replay")
    add(
        package,
        "Adding an estimator",
        "analysis/estimators/top.py",
        "analysis/estimators/__init__.py",
        "from replay.analysis.estimators.top import Top",
        "    Ips(),\n",
    )
    add(
        package,
        "Adding a method",
        "methods/least_shown.py",
        "methods/__init__.py",
        "from replay.methods import least_shown",
        "    for recipe in (\n",
    )

    def run(*arguments):
        command = [sys.executable, "-m", "replay", *map(str, arguments), "--out", "out"]
        subprocess.run(command, cwd=folder, check=True)
        return json.loads((folder / "out/summary.json").read_text())

    return run


def test_an_added_estimator_has_lifts_a_plan_and_a_replay(extended, tmp_path):
    ShopTest(users=500).write(tmp_path / "log.parquet", lists := tmp_path / "lists.parquet", 0)
    store = replay.import_log(tmp_path / "log.parquet", tmp_path / "store").store
    summary = extended("run", store, "--by=ranker", "--inputs", lists, "--repeats=2")
    row = next(row for row in summary["lifts"] if row["estimator"] == "top")
    at_top = "SELECT avg(coalesce(dwell[1], 0)) FROM impressions WHERE ranker = 'new'"
    assert row["value"] == pytest.approx(replay.sql(store, at_top).item())
    assert summary["needed"]["top"]["impressions"] > 0
    assert summary["methods"]["top"]["error"]


def test_an_added_method_runs(extended):
    summary = extended("simulate", "ec", "--methods=least-shown", "--repeats=10")
    assert summary["methods"]["least-shown"]["error"][-1] < 0.2
