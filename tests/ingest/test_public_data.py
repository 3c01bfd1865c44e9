"""The public logs import as data/README.md says, with the counts that their files hold."""

import polars as pl
import pytest

import replay
from tests.support import ROOT


def test_yandex(yandex):
    found = replay.inspect(yandex)
    assert (found["impressions"], found["queries"], found["clicks"]) == (35_064, 20, 42_703)
    assert found["counts"]["clicks_not_shown"] == 417
    assert replay.sql(yandex, "SELECT sum(last_click) FROM log").item() == 23_115
    assert len(found["qualifying"]) == 6
    assert found["randomised"] is False


def test_chiir_imports_from_its_two_files_and_gets_a_forecast(public, tmp_path):
    shown, visits = (public(f"chiir24/{name}_annotation.csv") for name in ("serp", "document"))
    flags = {"map": {"impression": "user,query"}, "missing": "mean"}
    replay.import_log(shown, tmp_path, clicks=visits, sql=str(ROOT / "data/chiir24.sql"), **flags)
    raw = pl.read_csv(shown).with_columns(pl.col("query").str.strip_chars())
    clicks = raw.filter(pl.col("click") > 0).n_unique(["user", "query", "doc_id"])
    found = replay.inspect(tmp_path)
    assert (found["impressions"], found["queries"], found["clicks"]) == (1_258, 24, clicks)
    summary = replay.forecast(tmp_path, methods="ab", repeats=2, impressions=50).summary
    assert "challengers" in summary["notes"][0]
    fitted = summary["fit"]["mean_value"]["fitted"]
    mean = replay.sql(tmp_path, "SELECT avg(dwell) FROM log").item()
    assert sum(fitted) / len(fitted) == pytest.approx(mean, rel=0.1)


def test_pscm(cli, public):
    path = public("pscm/train_data")
    roles = [f"--map={pair}" for pair in ("query=1", "item=2", "clicked=3", "click_time=4")]
    done = cli("import", path, "--store", "pscm", "--no-header", *roles, "--dwell-from-clicks")
    assert done.status == 0
    lines = [line.split("\t") for line in path.read_text().splitlines()]
    counts = replay.sql("pscm", "SELECT count(DISTINCT impression), count(dwell) FROM log").row(0)
    assert counts == (len(lines), sum(line[2].count("1") for line in lines))
    times = sorted(float(time) for time in lines[1][3].split() if time != "-1")
    first = replay.sql("pscm", "SELECT dwell FROM log WHERE impression = '2' AND position = 1")
    assert round(first.item(), 3) == round(times[1] - times[0], 3)


def test_kuairand(kuairand, public):
    raw = pl.read_parquet(public("kuairand") / "*.parquet", columns=["is_click", "play_time_ms"])
    found = replay.sql(kuairand, "SELECT count(*), sum(play_time_ms) FROM log").row(0)
    assert found == (228_329, raw.filter(is_click=1)["play_time_ms"].cast(pl.Int64).sum())
