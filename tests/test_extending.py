"""An estimator, a check, a metric and a method, added as docs/contributing.md says, to a copy."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import replay
from benchmarks.shop_rankers import ShopTest
from tests.support import ROOT, searches

PAGE = (ROOT / "docs/contributing.md").read_text()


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
        "live/compare/estimators/winsorised.py",
        "live/compare/estimators/__init__.py",
        "from replay.live.compare.estimators.winsorised import Winsorised",
        "    IpsEstimator(),\n",
    )
    add(
        package,
        "Adding a check",
        "live/compare/checks/two_weeks.py",
        "live/compare/checks/__init__.py",
        "from replay.live.compare.checks.two_weeks import TwoWeeks",
        "    SampleRatioCheck(),\n",
    )
    add(
        package,
        "Adding a metric",
        "live/compare/metrics/top_clicks.py",
        "live/compare/metrics/__init__.py",
        "from replay.live.compare.metrics.top_clicks import TopClicks",
        "    ClickCount(),\n",
    )
    add(
        package,
        "Adding a method",
        "methods/least_shown.py",
        "methods/catalogue.py",
        "from replay.methods import least_shown",
        "    for recipe in (\n",
    )

    def run(*arguments):
        command = [sys.executable, "-m", "replay", *map(str, arguments), "--out", "out"]
        subprocess.run(command, cwd=folder, check=True)
        return json.loads((folder / "out/summary.json").read_text())

    return run


def stored(folder, **settings):
    return replay.import_log(searches(**settings), folder / "store").store


def test_an_added_estimator_has_lifts_a_plan_and_a_replay(extended, tmp_path):
    store = stored(tmp_path)
    row = next(r for r in extended("compare", store)["lifts"] if r["estimator"] == "winsorised")
    by_hand = """WITH users AS (
            SELECT ranker, count(*) AS n, sum(coalesce(revenue, 0)) AS total
            FROM log GROUP BY user, ranker)
        SELECT sum(least(total, (SELECT quantile_cont(total, 0.99) FROM users))) / sum(n)
        FROM users WHERE ranker = 'new'"""
    assert row["value"] == pytest.approx(replay.sql(store, by_hand).item())
    assert extended("compare", store)["needed"]["winsorised"]["impressions"] > 0


@pytest.mark.parametrize(("days", "winner"), [(15, "new"), (10, None)])
def test_an_added_check_decides_the_answer(extended, tmp_path, days, winner):
    answer = extended("compare", stored(tmp_path, lift=0.5, days=days))["answer"]
    assert answer["ranker"] == winner
    assert answer["status"] == ("winner" if winner else "undecided")


def test_an_added_metric_is_read_out(extended, tmp_path):
    log, lists, *_ = ShopTest(users=500).generate(0)
    log.write_parquet(tmp_path / "log.parquet")
    lists.write_parquet(tmp_path / "lists.parquet")
    store = replay.import_log(tmp_path / "log.parquet", tmp_path / "store").store
    row = extended("compare", store, "--metric=top_clicks")["lifts"][0]
    at_top = "SELECT avg(clicked::INT) FROM log WHERE ranker = 'new' AND position = 1"
    assert row["value"] == pytest.approx(replay.sql(store, at_top).item())


@pytest.mark.slow
def test_an_added_method_runs(extended):
    summary = extended("simulate", "ec", "--methods=least-shown", "--repeats=10")
    assert summary["methods"]["least-shown"]["error"][-1] < 0.2
