import inspect
import shutil
import subprocess
import sys
import time

import pytest

import replay
from replay.cli import COMMANDS, app
from replay.system.folders import claimed
from replay.system.progress import progress
from tests.support import ROOT, contents


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "replay", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert loaded.isdisjoint({"numba", "lightgbm", "matplotlib", "duckdb", "polars"})


def test_help_has_every_command_under_a_question_with_its_whole_summary(cli):
    out = cli("--help").out
    assert out.count("?\n") == 3
    assert all(entry.summary in out for entry in COMMANDS.values())
    assert len(out.splitlines()) <= 30


def test_a_second_run_compiles_nothing(store):
    replay.run(store, methods="dirv", impressions=10, repeats=1)
    program = (
        "import sys, replay; from replay.engine.loop import loop_for;"
        "from replay.methods.dirv import Dirv; loop = loop_for(Dirv);"
        "replay.run(sys.argv[1], methods='dirv', impressions=10, repeats=1);"
        "print(len(loop.stats.cache_hits), len(loop.stats.cache_misses))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, store]).split() == [b"1", b"0"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_argument_in_python_is_a_flag_with_help(cli, name):
    arguments = inspect.signature(getattr(replay, COMMANDS[name].function)).parameters
    command = app.get_command(None, name)
    assert {one.name for one in command.params} >= set(arguments)
    printed = " ".join(cli(name, "--help").out.split())
    assert all(one.help.split()[0] in printed for one in command.arguments.values())


def test_the_help_of_import_has_the_usual_flags_first(cli):
    usual, rest = cli("import", "--help").out.split("Further tables:")
    assert all(flag in usual for flag in ("--store", "--map", "--append"))
    assert rest.index("--items") < rest.index("--click-window")
    assert rest.index("--click-window") < rest.index("--encoding")


@pytest.mark.parametrize(
    ("flag", "phrase"),
    [
        ("--methods=ab,drv", "Did you mean 'dirv'?"),
        ("--methods=ab,ab", "twice"),
        ("--methods=absent.py:Mine", "no file absent.py"),
        ("--metric=revenue", "dwell, clicks"),
        ("--depth=0", "--depth must be"),
        ("--depth=4", "No query qualifies"),
        ("--rankings=1", "--rankings must be"),
        ("--impressions=0", "--impressions must be"),
        ("--repeats=-1", "--repeats must be"),
        ("--seed=-1", "--seed must be"),
        ("--jobs=0", "--jobs must be"),
        ("--gamma=nan", "--gamma must be"),
        ("--target-error=2", "--target-error must be"),
        ("--click-model=dbn", "cascade, pbm"),
        ("--variance-model=absent", "metrics.json is missing"),
        ("--inputs=absent.json", "matches no file"),
        ("--since=yesterday", "--since"),
        ("--forecast-repeats=-1", "--forecast-repeats must be"),
        ("--repeats=many", "--repeats"),
    ],
)
def test_a_bad_flag_changes_no_earlier_result(refused, store, save, flag, phrase):
    out = save("earlier", "out/summary.json").parent
    assert phrase in refused("run", store, "--out", out, flag)
    assert contents(out) == {"summary.json": b"earlier"}


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("run absent", "manifest.json is missing"),
        ("simulate mall", "ec, letor, news, shop"),
        ("simulate ec --user robot", "cascade, pbm, dbn, fading"),
        ("simulate ec --overlap 1.5", "--overlap must be"),
        ("simulate ec --depth 51", "50 items, too few"),
        ("simulate ec --metric dwell", "no effect"),
        ("simulate letor", "LETOR files"),
    ],
)
def test_other_bad_arguments(refused, tmp_path, arguments, phrase):
    assert phrase in refused(*arguments.split(), "--out", "out")
    assert not (tmp_path / "out").exists()


def test_the_demo_leaves_a_users_store_alone(refused, imported, tmp_path):
    imported("item,clicked\na,1\n")
    assert "did not make" in refused("demo", "--out", tmp_path)
    assert replay.inspect(tmp_path / "store")["impressions"] == 1


@pytest.mark.slow
def test_paper_uses_whatever_data_is_at_hand(cli, news, tmp_path):
    status, table, notices = cli(
        "paper", "--out", "paper", "--news", news, "--log", news, "--repeats=2", "--metric=dwell"
    )
    assert "binary error" in table
    assert status == 0
    assert (table.count("EC, overlap"), table.count("News, overlap")) == (5, 5)
    assert "Without --letor" in notices
    drawn = {"error_curves.svg", "variance_curves.svg", "predicted_vs_actual.svg"}
    assert set(contents(tmp_path / "paper")) == {"table2.md", "table2.tex", *drawn}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("simulate ec", name) for name in ("summary.json", "report.html", "curves.parquet")),
        *(("train-variance", name) for name in ("metrics.json", "model.txt")),
        ("paper", "table2.md"),
        ("demo", "synthetic_log.parquet"),
    ],
)
def test_a_users_own_file_is_not_replaced(refused, save, news, command, name):
    out = save('{"format": 1, "mine": true}', f"out/{name}").parent
    words = command.split() + [news] * (command == "train-variance")
    assert str(out / name) in refused(*words, "--out", out)
    assert [*contents(out)] == [name]


def test_earlier_results_are_replaced_with_a_notice_and_by_one_run_at_a_time(
    cli, refused, tmp_path
):
    out = shutil.copytree(ROOT / "tests/released/v1/results", tmp_path / "out")
    command = ["simulate", "ec", "--methods=ab", "--repeats=1", "--out", out]
    assert all(str(out) in cli(*command).err.splitlines()[0] for _ in range(2))
    with claimed(out, {}, "results"):
        assert "--out" in refused(*command)


def test_a_forked_child_is_told_to_use_spawn(store):
    program = """if True:
        import multiprocessing, sys, replay
        replay.system.forks.PATIENCE = 1
        replay.sql(sys.argv[1], "FROM log").group_by("item").len().lazy().sort("len").collect()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(replay.run, sys.argv[1:], {"methods": "ab"}).get(120))"""
    done = subprocess.run([sys.executable, "-c", program, store], capture_output=True, text=True)
    assert 'get_context("spawn")' in done.stderr


def test_a_run_of_hours_says_so_before_it_starts(cli, monkeypatch):
    monkeypatch.setattr("replay.engine.runner._results", lambda *_: sys.exit(7))
    done = cli("simulate", "ec", "--out=out", "--jobs=1", "--impressions=1000000000")
    assert (done.status, "about 33.3 hours" in done.err) == (7, True)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_slow_work_shows_progress_on_a_terminal_only(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr("replay.system.progress.PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    with progress("Importing"):
        time.sleep(0.3)
    assert ("Importing" in capsys.readouterr().err) == is_terminal
