"""A query that few users typed reaches no file that a command writes, and still counts."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import replay
from benchmarks import readouts

#: One was typed once. The others came from nine users, often enough to be replayed.
SECRETS = {4: "zoe@example.org rash", 3: "zoe-nine-users", 2: "zoe-also-nine"}
SHORT = ["--impressions=50", "--repeats=8", "--depth=3", "--rankings=2", "--methods=ab,tdm,learned"]


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    log = readouts.steady(1.0, 5, np.random.default_rng(0))
    is_first = pl.col("impression") == pl.col("impression").min().over("query")
    log = log.filter((pl.col("query") != 4) | is_first)
    few = -1 - pl.col("user") % 4 - 4 * (pl.col("ranker") == "new")
    in_runs = pl.when(query=2, ranker="new").then(pl.col("time") + pl.duration(days=14))
    log = log.with_columns(
        user=pl.when(pl.col("query") > 1).then(few).otherwise("user"),
        time=in_runs.otherwise("time"),
        query=pl.col("query").cast(str).replace({str(n): text for n, text in SECRETS.items()}),
    )
    return replay.import_log(log, tmp_path_factory.mktemp("planted") / "store").store


def texts_in(folder):
    return {
        path.name: str(pl.read_parquet(path).rows())
        if path.suffix == ".parquet"
        else path.read_text()
        for path in Path(folder).iterdir()
        if path.is_file()
    }


@pytest.mark.parametrize(
    ("command", "has_labels"),
    [
        (["run", *SHORT, "--forecast-repeats=2"], True),
        (
            ["run", *SHORT, "--where", f"query <> '{SECRETS[4]}' AND query NOT LIKE '%also%zoe'"],
            True,
        ),
        (["forecast", *SHORT], True),
        (["inspect", "--rankings=2"], True),
        (["compare", "--by=query"], True),
        (
            ["compare", "--by=query", "--methods=thompson", "--where=query <> 'ZOE-nine-users'"],
            True,
        ),
        (["compare", "--segment=query"], True),
        (["compare"], False),
        (["screen", "--inputs=proposal.json", "--control=old"], False),
    ],
    ids=lambda value: " ".join(value[:2]) if isinstance(value, list) else "",
)
def test_no_output_names_a_rare_query(cli, save, planted, command, has_labels):
    proposals = {query: {"other": [*"bca"]} for query in ("0", "1", *SECRETS.values())}
    save(json.dumps(proposals), "proposal.json")
    status, *printed = cli(command[0], planted, "--out=out", *command[1:])
    texts = texts_in("out") | dict(enumerate(printed))
    assert status == 0
    assert [n for n, text in texts.items() for s in SECRETS.values() if s in text.lower()] == []
    assert ("(rare 1)" in texts["report.html"]) == has_labels


def test_rare_queries_count_but_have_no_schedule(planted, tmp_path):
    results = replay.compare(planted, tmp_path, by="query")
    assert sorted(results.summary["best"]) == ["(rare 1)", "(rare 2)", "(rare 3)", "0", "1"]
    assert sorted(json.loads((tmp_path / "schedule.json").read_text())["queries"]) == ["0", "1"]
    assert set(SECRETS.values()) < set(replay.sql(planted, "SELECT query FROM log")["query"])


def test_the_work_of_an_interrupted_run_names_none(planted, tmp_path, monkeypatch):
    monkeypatch.setattr("replay.api.run.publish", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        replay.run(planted, tmp_path, methods="ab", rankings=2, impressions=10, repeats=1)
    saved = [str([*np.load(path).values()]) for path in tmp_path.glob("unfinished/*")]
    assert (len(saved), "zoe" in "".join(saved), "(rare 1)" in "".join(saved)) == (4, False, True)
