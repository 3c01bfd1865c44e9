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
from replay.ingest.canonical import rejoining
from tests.ingest.shop_events import Event, lines
from tests.released import surface
from tests.support import ROOT

RELEASED = ROOT / "tests/released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())
#: The flags that have gone, or have another default. CHANGELOG.md has each one's upgrade step.
CHANGED = {"run": {"by", "impressions", "repeats"}, "forecast": {"by"}}
CLICK_ON_B = pl.DataFrame({"impression": ["i0"], "item": ["b"]})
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


def has_changed(command, spelling):
    return spelling.strip("*-").replace("-", "_") in CHANGED.get(command, ())


def test_released_arguments_keep_their_places_and_defaults():
    today = surface.signatures()
    for name, released in SURFACE["signatures"].items():
        now = dict(parameter.partition("=")[::2] for parameter in today[name])
        before = dict(parameter.partition("=")[::2] for parameter in released)
        positional = [argument for argument in before if not argument.startswith("*")]
        assert [*now][: len(positional)] == positional, name
        for argument, default in before.items():
            assert has_changed(name, argument) or now[argument] == default, (name, argument)
        assert all(now[new] for new in now.keys() - before.keys()), name


def test_released_flags_are_given_as_before():
    today = surface.flags()
    for command, flags in SURFACE["flags"].items():
        for flag, how in flags.items():
            assert has_changed(command, flag) or today[command][flag] == how, (command, flag)
        assert not any("required" in today[command][new] for new in today[command].keys() - flags)


def test_fresh_results_have_the_released_fields(tmp_path):
    fresh, gone = surface.fields(tmp_path), set()
    for command, released in SURFACE["fields"].items():
        # A field that was null may now hold a list.
        today = {*fresh[command], *(field.removesuffix("[]") for field in fresh[command])}
        gone |= {(command, field) for field in set(released) - today}
    may_be_empty = ("reasons[]", "notes[]", "more_log")
    assert [(command, f) for command, f in gone if not any(x in f for x in may_be_empty)] == []


def as_before(method, estimates):
    """The estimator of `contrast` has changed since formats 1 and 2. These saw 40 impressions."""
    return pytest.approx(estimates, rel=0.15 if method == "contrast" else None)


def holds_all_of(upgraded, stored):
    if isinstance(stored, dict):
        return all(holds_all_of(upgraded[key], value) for key, value in stored.items())
    return upgraded == stored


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
    assert json.loads((v1 / "store/manifest.json").read_text())["format"] == 7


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
    assert experiment.estimates() == as_before(name, EXPECTED["estimates"][name])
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
    assert experiment.estimates() == as_before(name, estimates)
    experiment.save(v2 / "again.json")
    again = replay.Experiment.load(v2 / "again.json")
    for one in (experiment, again):
        (ticket,) = one.pending
        one.report(ticket.id, {ticket.ranking[0]: 1_000.0})
    assert again.estimates() == experiment.estimates()
    assert max(experiment.estimates().values()) > max(estimates.values())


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


@pytest.mark.parametrize(
    "folder",
    sorted([*RELEASED.glob("42d0485/*"), *RELEASED.glob("*/replay")]),
    ids=lambda path: path.name,
)
def test_what_a_release_wrote_opens_whole(folder, tmp_path):
    stored = json.loads((folder / "summary.json").read_text())
    del stored["files"], stored["format"]
    results = replay.write_report(shutil.copytree(folder, tmp_path / "results"))
    assert holds_all_of(results.summary, stored)
    assert " ".join(results.details().split()).startswith(stored["answer"]["headline"])
    assert ("status" in results.summary["answer"]) == ("lifts" in stored)
    assert "|" in results.to_markdown()
    assert "<table>" in (tmp_path / "results/report.html").read_text()
    if "methods" in stored:
        assert results.to_polars()["method"].to_list() == [*stored["methods"]]
        for row in results.to_polars().iter_rows(named=True):
            score = "error" if row["error"] is not None else "forecast_error"
            assert row[score] == stored["methods"][row["method"]][score][-1]
        assert results.curves.equals(pl.read_parquet(folder / "curves.parquet"))
    elif stored["lifts"]:
        assert results.to_polars().to_dicts() == stored["lifts"]


def test_an_old_forecast_by_ranker_prints_the_traffic_that_it_stored(cli, tmp_path):
    folder = shutil.copytree(RELEASED / "42d0485/forecast_by_ranker", tmp_path / "results")
    stored = json.loads((folder / "summary.json").read_text())
    stored["fit"]["clicks"] = 50_000  # A forecast from few clicks prints no table.
    (folder / "summary.json").write_text(json.dumps(stored))
    assert "216,000" in cli("report", folder).out  # It stored 216,130 for ips.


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


def test_version_6_opens_whole(tmp_path):
    v6 = shutil.copytree(RELEASED / "v6", tmp_path / "v6")
    stored = json.loads((v6 / "results/summary.json").read_text())
    assert replay.write_report(v6 / "results").to_polars().to_dicts() == stored["lifts"]
    replay.import_log(v6 / "records.jsonl", tmp_path / "new", clicks=CLICK_ON_B)
    assert replay.sql(tmp_path / "new", "SELECT DISTINCT control FROM log").item() == "trunk"
    tagged = pl.DataFrame({"tags": [["wool", "red"], ["red"]]})
    assert replay.VarianceModel.load(v6 / "variance").predict(tagged).to_list() == pytest.approx(
        [100, 1], rel=0.5
    )
    expected = json.loads((v6 / "expected.json").read_text())
    assert replay.Experiment.load(v6 / "contrast.json").estimates() == pytest.approx(expected)


def test_an_append_matches_ids_that_were_stored_with_their_ending(tmp_path, save):
    store = shutil.copytree(RELEASED / "1128774/floats", tmp_path / "store")
    day = "impression_id,user_id,item_id,click\n{},{},11.0,1\n"
    for number, user in enumerate(("7.0", "8", "9.0")):
        replay.import_log(save(day.format(f"new{number}", user)), store, append=True)
    found = replay.sql(store, "SELECT user, item, count(*) FROM log GROUP BY ALL ORDER BY ALL")
    assert found.rows() == [("7.0", "11.0", 2), ("8.0", "11.0", 2), ("9", "11.0", 1)]


@pytest.mark.parametrize("version", ["v5/without_ids", "v6/without_ids"])
def test_an_order_without_an_id_that_comes_again_counts_once(version, tmp_path):
    """Its other columns tell it from a second order. Before format 6 they were kept as hash()."""
    store = shutil.copytree(RELEASED / version, tmp_path / "store")
    again = {"user_id": "u", "item_id": "b", "price": 30, "created_at": "2024-05-01 10:01:00"}
    orders = pl.DataFrame([again, again | {"created_at": "2024-05-01 10:09:00", "price": 5}])
    replay.import_log([], store, orders=orders.with_columns(till=pl.lit("north")), append=True)
    assert replay.sql(store, "SELECT sum(revenue) FROM log").item() == 35


@pytest.mark.parametrize("version", ["v4", "v5", "v6", "v7"])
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
