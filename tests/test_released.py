"""What was written against a release, or stored by one, keeps working.

The files under tests/released are synthetic, and never change. A new format version adds a folder.
"""

import inspect
import json
import shutil
from operator import attrgetter

import polars as pl
import pytest

import replay
from tests.support import ROOT

RELEASED = ROOT / "tests/released"
API = [
    *(
        pair
        for file in sorted(RELEASED.glob("api*.json"))
        for pair in json.loads(file.read_text()).items()
    )
]
EXPECTED = json.loads((RELEASED / "v1/expected.json").read_text())
EXPECTED_2 = json.loads((RELEASED / "v2/expected.json").read_text())


@pytest.fixture
def v2(tmp_path):
    return shutil.copytree(RELEASED / "v2", tmp_path / "v2")


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(RELEASED / "v1", tmp_path / "v1")


@pytest.mark.parametrize(("name", "arguments"), API, ids=[name for name, _ in API])
def test_released_arguments_remain(name, arguments):
    released, now = arguments.split(), inspect.signature(attrgetter(name)(replay)).parameters
    assert name.partition(".")[0] in replay.__all__
    assert [argument for argument in now if argument in released] == released
    assert all(now[new].kind is inspect.Parameter.KEYWORD_ONLY for new in now.keys() - released)


def test_a_version_1_store_answers_and_replays(v1):
    sql = "SELECT count(*), count(dwell), round(sum(dwell), 1), max(time)::TEXT FROM log"
    assert [*replay.sql(v1 / "store", sql).row(0)] == EXPECTED["log"]
    results = replay.run(v1 / "store", variance_model=v1 / "variance", methods="dirv", repeats=1)
    assert results.summary["queries"] == 5


def test_a_version_1_store_takes_an_append_with_the_new_roles(v1):
    before = replay.sql(v1 / "store", "SELECT * FROM log ORDER BY impression, position")
    row = {"impression": "new", "query": "q", "item": "a", "clicked": 1, "dwell": 5.0}
    replay.import_log(pl.DataFrame(row | {"arm": "b", "user": "u"}), v1 / "store", append=True)
    after = replay.sql(v1 / "store", "SELECT * FROM log ORDER BY impression, position")
    assert after.filter(pl.col("ranker").is_null()).select(before.columns).equals(before)
    assert after.drop_nulls("ranker").select("ranker", "user", "dwell").rows() == [("b", "u", 5.0)]
    assert json.loads((v1 / "store/manifest.json").read_text())["format"] == 3


def test_a_version_1_model_predicts(v1):
    predicted = replay.VarianceModel.load(v1 / "variance").predict(
        pl.DataFrame(EXPECTED["new_item"])
    )
    assert predicted.item() == pytest.approx(EXPECTED["predicted"])


def test_version_1_results_give_a_report(v1):
    assert replay.write_report(v1 / "results").to_polars()["error"].to_list() == EXPECTED["errors"]
    assert "<svg" in (v1 / "results/report.html").read_text()


@pytest.mark.parametrize("name", EXPECTED["estimates"])
def test_a_version_1_experiment_goes_on(v1, name):
    experiment = replay.Experiment.load(v1 / f"experiments/{name}.json")
    assert experiment.estimates() == pytest.approx(EXPECTED["estimates"][name])
    experiment.report(*experiment.pending, {})
    assert experiment.next().id > 41
    experiment.save(v1 / "again.json")
    assert replay.Experiment.load(v1 / "again.json").estimates() == experiment.estimates()


def test_a_version_2_store_answers(v2):
    sql = 'SELECT count(*), count(DISTINCT ranker), count(DISTINCT "user"), round(sum(dwell), 1)'
    assert [*replay.sql(v2 / "store", f"{sql} FROM log").row(0)] == EXPECTED_2["log"]


@pytest.mark.parametrize(("name", "answer"), EXPECTED_2["answers"].items())
def test_version_2_results_give_a_report(v2, name, answer):
    replay.write_report(v2 / name)
    assert answer in (v2 / name / "report.html").read_text()


@pytest.mark.parametrize(("name", "estimates"), EXPECTED_2["estimates"].items())
def test_a_version_2_experiment_goes_on(v2, name, estimates):
    experiment = replay.Experiment.load(v2 / f"experiments/{name}.json")
    assert experiment.estimates() == pytest.approx(estimates)
    experiment.report(*experiment.pending, {})
    assert experiment.estimates() != pytest.approx(estimates)
