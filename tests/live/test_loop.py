"""Round the loop: serve synthetic users from several processes, import their log, read it out."""

import json
import os
import re
import socket
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import schedules
from examples.visitors import call, visit
from tests.support import ROOT


def serve(logs, method, searches=1_500, day=0, **environment):
    """The example service with two workers, on a loopback socket that is opened for it here."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, handle = listener.getsockname()[1], listener.fileno()
        command = [sys.executable, "-m", "gunicorn", "--workers=2", f"--bind=fd://{handle}"]
        environment = (
            os.environ
            | {"LOGS": str(logs), "METHOD": method, "HOME": tempfile.gettempdir()}
            | environment
        )
        with subprocess.Popen(
            [*command, "examples.service:app"], cwd=ROOT, env=environment, pass_fds=[handle]
        ) as server:
            try:
                while len([*logs.glob("shown/*")]) < 2:
                    with ThreadPoolExecutor(4) as pool:
                        [*pool.map(lambda _: call(port, "GET", "/search", query="hats"), range(4))]
                visit(port, searches, day)
            finally:
                server.terminate()


def imported(logs, store):
    return replay.import_log(logs / "shown", store, clicks=logs / "clicks").store


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "field"), [("ab", "ranker"), ("tdm", "likely_ranker"), ("pairs", "likely_ranker")]
)
def test_the_better_ranker_wins(tmp_path, method, field):
    serve(tmp_path / "logs", method)
    results = replay.compare(imported(tmp_path / "logs", tmp_path / "store"), tmp_path / "out")
    assert results.summary["answer"][field] == "new"
    assert results.summary["control"] == "old"
    assert results.summary["answer"]["likely_estimator"] == (
        "decomposed" if method == "ab" else "teams"
    )
    assert (results.summary["design"] == "interleaved") == (method != "ab")
    assert re.search("^dwell .* users", str(results), re.MULTILINE)


def test_from_serving_to_a_launch_decision(cli, tmp_path):
    serve(tmp_path / "out/logs", "ab", 4_000)
    plan = "--plan", ROOT / "examples/plan.toml"
    assert cli("import", "out/logs/shown", "--store", "store", *plan).status == 0
    status, out, _ = cli("compare", "store", *plan, "--exit-code", "--format=json")
    summary = json.loads(out)
    assert (status, summary["answer"]["ranker"]) == (0, "new")
    assert summary["phases"][0]["split"] == {"new": 0.5, "old": 0.5}
    assert {row["value"] for row in summary["segments"]} == {"phone", "desktop"}


@pytest.mark.parametrize("method", ["dirv", "contrast"])
@pytest.mark.slow
def test_a_schedule_leads_to_the_best_ranking(tmp_path, method):
    """With half of this traffic, contrast is not yet sure in about one log of ten."""
    serve(tmp_path / "1", method, 300)
    store = imported(tmp_path / "1", tmp_path / "store")
    replay.compare(store, tmp_path / "out", by="query", methods=method)
    serve(tmp_path / "2", method, 3_000, day=1, SCHEDULE=str(tmp_path / "out/schedule.json"))
    replay.import_log(tmp_path / "2/shown", store, clicks=tmp_path / "2/clicks", append=True)
    results = replay.compare(store, tmp_path / "out", by="query", methods=method)
    assert results.summary["best"] == {"tents": "new", "boots": "new", "(rare 1)": None}
    assert (
        replay.sql(store, "SELECT count(*) FROM impressions WHERE ranker IS NULL").item() >= 3_000
    )
    assert "CI of its lead" in str(replay.write_report(tmp_path / "out"))


@pytest.mark.slow
def test_an_enumerated_log_replays(tmp_path):
    serve(tmp_path / "logs", "enumerated", 3_000)
    store = imported(tmp_path / "logs", tmp_path / "store")
    results = replay.run(store, methods="ab,tdm", min_candidate=10, repeats=3, impressions=2_000)
    assert results.summary["skipped"] == {}
    estimates = results.shown.drop_nulls("name").group_by("method", "name").agg(pl.mean("estimate"))
    assert set(estimates.sort("estimate").group_by("method").last()["name"]) == {"new"}


@pytest.mark.parametrize("method", ["dirv", "contrast"])
@pytest.mark.slow
def test_nightly_schedules_do_about_as_well_as_adapting(method):
    nightly, adapting = schedules.errors(method, "cascade", 30)
    assert np.mean(nightly) <= np.mean(adapting) + 0.03


def interleaved(first):
    """As OpenSearch UBI logs it: an event for each item, with the ranker that placed it."""
    rng, events = np.random.default_rng(0), []
    for search in range(600):
        teams = ["A", "B"] if rng.random() < first else ["B", "A"]
        for position, team in enumerate(teams, 1):
            where = {
                "object": {"object_id": f"{team}{search % 7}"},
                "position": {"ordinal": position},
            }
            event = {
                "query_id": f"s{search}",
                "client_id": f"c{search % 200}",
                "search_config": team,
                "event_attributes": where,
            }
            events.append(event | {"action_name": "impression"})
            if rng.random() < (0.6 if team == "B" else 0.3) / position:
                events.append(event | {"action_name": "click"})
    return "\n".join(map(json.dumps, events))


@pytest.mark.parametrize(("first", "winner"), [(0.5, "B"), (0.1, None)])
def test_another_systems_interleaved_log_needs_fair_positions(save, tmp_path, first, winner):
    replay.import_log(
        save(interleaved(first), "ubi.jsonl"), tmp_path / "store", map={"team": "search_config"}
    )
    summary = replay.compare(tmp_path / "store").summary
    assert (summary["answer"]["ranker"], summary["answer"]["likely_ranker"]) == (None, winner)
    assert summary["checks"][0]["passed"] == bool(winner)


def test_two_trials_are_not_read_as_one(tmp_path):
    shown = [
        replay.Trial(f"t{n % 2}", ["a", "b"]).show({"a": [1], "b": [2]}, n).record
        for n in range(20)
    ]
    replay.import_log(
        pl.DataFrame(shown),
        tmp_path / "store",
        clicks=pl.DataFrame({"impression": [0], "item": [*shown[0]["items"]]}),
    )
    with pytest.raises(replay.ReplayError, match="trial = 't0'"):
        replay.compare(tmp_path / "store")
    assert (
        sum(
            size["impressions"]
            for size in replay.compare(tmp_path / "store", where="trial = 't0'")
            .summary["rankers"]
            .values()
        )
        == 10
    )
