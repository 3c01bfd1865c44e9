"""What was written against a release, or stored by one, keeps working.

The files under tests/released are synthetic, and never change. A new format version adds a folder.
"""

import datetime
import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import replay
from replay.ingest.events import rejoining
from tests.ingest.shop_events import Event, lines
from tests.released import surface
from tests.support import ROOT

RELEASED = ROOT / "tests/released"
SURFACES = {file.stem: json.loads(file.read_text()) for file in RELEASED.glob("surface/*.json")}
#: These are written otherwise than in the first release, and mean the same. A test shows that.
SAME_DEFAULT = {
    ("run", "*depth"),
    ("run", "--depth"),
    ("simulate", "*user"),
    ("simulate", "--user"),
}
SAME_DEFAULT |= {("simulate", "*rankings"), ("simulate", "--rankings")}
SAME_DEFAULT |= {("compare", "*anytime"), ("compare", "--anytime")}
EXPECTED = json.loads((RELEASED / "v1/expected.json").read_text())
EXPECTED_2 = json.loads((RELEASED / "v2/expected.json").read_text())
EXPECTED_3 = json.loads((RELEASED / "v3/expected.json").read_text())


@pytest.fixture
def v3(tmp_path):
    return shutil.copytree(RELEASED / "v3", tmp_path / "v3")


@pytest.fixture
def v2(tmp_path):
    return shutil.copytree(RELEASED / "v2", tmp_path / "v2")


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(RELEASED / "v1", tmp_path / "v1")


@pytest.fixture(params=sorted(SURFACES))
def release(request):
    return SURFACES[request.param]


@pytest.fixture(scope="module")
def fresh_fields(tmp_path_factory):
    return surface.fields(tmp_path_factory.mktemp("fields"))


def test_released_arguments_keep_their_places_and_defaults(release):
    today = surface.signatures()
    for name, released in release["signatures"].items():
        now = dict(parameter.partition("=")[::2] for parameter in today[name])
        before = dict(parameter.partition("=")[::2] for parameter in released)
        positional = [argument for argument in before if not argument.startswith("*")]
        assert [*now][: len(positional)] == positional, name
        for argument, default in before.items():
            if default and (name, argument) not in SAME_DEFAULT:
                assert now[argument] == default, (name, argument)
        assert now.keys() >= before.keys(), name
        assert all(now[new] for new in now.keys() - before.keys()), name


def test_released_flags_are_given_as_before(release):
    today = surface.flags()
    for command, flags in release["flags"].items():
        for flag, how in flags.items():
            if (command, flag) not in SAME_DEFAULT:
                assert today[command][flag] in (how, how or "repeatable"), (command, flag)
        assert not any("required" in today[command][new] for new in today[command].keys() - flags)


def test_fresh_results_have_the_released_fields(release, fresh_fields):
    for command, released in release["fields"].items():
        # A field that was null may now hold a list.
        today = {*fresh_fields[command], *(f.removesuffix("[]") for f in fresh_fields[command])}
        assert sorted(set(released) - today) == [], command


def test_defaults_that_are_written_otherwise_mean_the_same(store):
    simulated = replay.simulate("ec", methods="ab", **surface.SHORT).summary["settings"]
    assert (simulated["user"], simulated["rankings"]) == ("cascade", 5)
    assert replay.run(store, methods="ab", **surface.SHORT).summary["settings"]["depth"] == 3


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
    assert json.loads((v1 / "store/manifest.json").read_text())["format"] == 6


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


def test_a_version_3_store_keeps_its_rankers_and_their_lists(v3):
    lifts = replay.compare(v3 / "store", anytime=False).summary["lifts"]
    rows = {row["estimator"]: row for row in lifts[::-1] if row["per"] == "impression"}
    found = [rows["ab"][field] for field in ("difference", "low", "high")]
    assert found == pytest.approx(EXPECTED_3["ab"])
    assert "decomposed" in rows


def test_a_late_order_reaches_a_click_in_a_version_3_store(v3, save):
    order = Event("order", 2 * 86_400, "v2", "c", "o2", 30)
    replay.import_log(save(lines([order]), "late.jsonl"), v3 / "events", append=True)
    paid = replay.sql(v3 / "events", "SELECT item, revenue FROM log WHERE revenue > 0 ORDER BY 1")
    assert paid.rows() == [("b", 12), ("c", 30)]


@pytest.mark.parametrize(("name", "answer"), EXPECTED_3["answers"].items())
def test_version_3_results_give_a_report(v3, name, answer):
    replay.write_report(v3 / name)
    assert answer in (v3 / name / "report.html").read_text()


@pytest.mark.parametrize(("name", "estimates"), EXPECTED_3["estimates"].items())
def test_a_version_3_experiment_goes_on(v3, name, estimates):
    experiment = replay.Experiment.load(v3 / f"experiments/{name}.json")
    assert experiment.estimates() == pytest.approx(estimates)
    experiment.report(*experiment.pending, {})
    assert not experiment.pending


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("42d0485/*")), ids=lambda path: path.name)
def test_what_42d0485_wrote_opens_whole(folder, tmp_path):
    stored = json.loads((folder / "summary.json").read_text())
    del stored["files"]
    results = replay.write_report(shutil.copytree(folder, tmp_path / "results"))
    assert results.summary == stored
    assert results.details().split()[:4] == stored["answer"]["headline"].split()[:4]
    assert "|" in results.to_markdown()
    assert "<table>" in (tmp_path / "results/report.html").read_text()
    if "methods" in stored:
        assert results.to_polars()["method"].to_list() == [*stored["methods"]]
        assert len(results.curves)


def test_a_trial_shows_what_it_showed_in_version_1_records_and_schedules():
    for line in (RELEASED / "v3/records.jsonl").read_text().splitlines():
        record = json.loads(line)
        schedule = (
            RELEASED / "v3/by_query/schedule.json" if record["method"] == "contrast" else None
        )
        trial = replay.Trial("spring", ["old", "new"], record["method"], depth=3, schedule=schedule)
        shown = trial.show(record["lists"], record["impression"], record["user"], record["query"])
        assert (shown.ranking, shown.record["teams"]) == (record["items"], record["teams"])


def test_version_1_records_import(tmp_path):
    clicks = pl.DataFrame({"impression": ["pairs0"], "item": ["a"]})
    replay.import_log(RELEASED / "v3/records.jsonl", tmp_path / "store", clicks=clicks)
    counts = "SELECT count(*), count(teams[1]), count(lists) FROM impressions"
    assert replay.sql(tmp_path / "store", counts).row(0) == (36, 12, 36)


def test_version_4_opens_whole(tmp_path):
    v4 = shutil.copytree(RELEASED / "v4", tmp_path / "v4")
    expected = json.loads((v4 / "expected.json").read_text())
    for folder, headline in expected["answers"].items():
        assert replay.write_report(v4 / folder).summary["answer"]["headline"] == headline
    orders = replay.sql(v4 / "store", "SELECT count(*), sum(revenue) FROM orders")
    assert [*orders.row(0)] == expected["orders"]
    again = replay.compare(v4 / "store", metric="total_revenue", segment="device").summary
    assert {row["value"] for row in again["segments"]} == {"phone", "desktop"}
    records = (v4 / "records.jsonl").read_text()
    clicks = pl.DataFrame(
        {"impression": ["i0"], "item": json.loads(records.splitlines()[0])["items"][:1]}
    )
    assert replay.import_log(v4 / "records.jsonl", tmp_path / "new", clicks=clicks).added == 20


@pytest.mark.parametrize("version", ["v4", "v5", "v6"])
def test_a_store_takes_a_late_order_and_changes_in_nothing_else(version, tmp_path, monkeypatch):
    monkeypatch.setattr(rejoining, "LEAST_EVENTS", 0)
    store = shutil.copytree(RELEASED / version / "store", tmp_path / "store")
    rows = "SELECT * FROM log ORDER BY impression, position"
    before = replay.sql(store, rows)
    click = before.with_row_index().filter("clicked").sort("time").row(-1, named=True)
    order = {"user_id": click["user"], "item_id": click["item"], "order_id": "late", "price": 1000}
    order["created_at"] = click["time"] + datetime.timedelta(days=2)
    replay.import_log([], store, orders=pl.DataFrame([order]), append=True)
    before[click["index"], "revenue"] += 1000
    assert_frame_equal(replay.sql(store, rows), before)
