"""Threads, a Dask cluster and an interrupted run all give the same results."""

import os
import signal
import socket
import sys
import threading

import pytest
from distributed import LocalCluster

import replay
from benchmarks.feed import Feed
from tests.support import ROOT, contents, start, wait_until

SOURCE = (ROOT / "tests/in_turn.py").read_text()
SETTINGS = {"methods": "ab,dirv", "impressions": 5_000, "repeats": 20}
FLAGS = [f"--{name}={value}" for name, value in SETTINGS.items()]


@pytest.fixture(scope="module")
def expected(store, tmp_path_factory):
    replay.run(store, out := tmp_path_factory.mktemp("threads"), **SETTINGS)
    return contents(out)


def is_midway(out):
    return len([*out.glob("unfinished/*")]) >= 3


def interrupt(store, out, how, *flags):
    process = start("run", store, "--out", out, *FLAGS, "--jobs=1", *flags)
    wait_until(lambda: is_midway(out), process)
    process.send_signal(how)
    return process.communicate(timeout=30)[1], process.returncode


def test_ctrl_c_stops_cleanly_and_the_run_resumes(cli, store, expected, tmp_path):
    message, status = interrupt(store, out := tmp_path / "out", signal.SIGINT)
    assert (status, len(message.strip().splitlines())) == (130, 1)
    assert "Resumed with" in cli("run", store, "--out", out, *FLAGS).err
    assert contents(out) == expected
    assert not (out / "unfinished").exists()


def test_ctrl_c_does_not_wait_for_a_batch_to_end(save, tmp_path):
    save(SOURCE.replace("self.totals = ", "open('started', 'w'); self.totals = "), "mine.py")
    flags = ["--methods=mine.py:InTurn", f"--impressions={10**12}"]
    process = start("simulate", "ec", "--out", "out", *flags, cwd=tmp_path)
    try:
        wait_until((tmp_path / "started").exists, process)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    finally:
        process.kill()
    assert process.returncode == 130


def test_a_killed_run_resumes_past_a_file_that_was_cut_short(cli, store, expected, tmp_path):
    interrupt(store, out := tmp_path / "out", signal.SIGKILL)
    first = min(out.glob("unfinished/*"), key=lambda path: path.stat().st_mtime)
    first.write_bytes(first.read_bytes()[:500])
    assert "Resumed with" in cli("run", store, "--out", out, *FLAGS).err
    assert contents(out) == expected


@pytest.mark.parametrize("other", ["--seed=1", "--metric=clicks"])
def test_work_for_other_settings_or_data_is_not_reused(cli, store, expected, tmp_path, other):
    interrupt(store, out := tmp_path / "out", signal.SIGINT, other)
    assert "Resumed" not in cli("run", store, "--out", out, *FLAGS).err
    assert contents(out) == expected


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


def test_dask(cli, store, expected, cluster, tmp_path):
    done = cli("run", store, "--out", "out", *FLAGS, "--scheduler", cluster.scheduler_address)
    assert done.status == 0
    assert contents(tmp_path / "out") == expected


def test_dask_with_a_method_from_a_file(cluster, save):
    settings = {"methods": f"{save(SOURCE, 'mine.py')}:InTurn", "impressions": 100, "repeats": 6}
    found = replay.simulate("ec", scheduler=cluster.scheduler_address, **settings)
    assert found.curves.equals(replay.simulate("ec", **settings).curves)


@pytest.mark.slow
def test_dask_with_a_worker_killed_midway(store, expected, cluster, tmp_path):
    out, victim = tmp_path / "out", cluster.workers[0].process.process

    def kill():
        wait_until(lambda: is_midway(out))
        os.kill(victim.pid, signal.SIGKILL)

    (killer := threading.Thread(target=kill)).start()
    replay.run(store, out, scheduler=cluster.scheduler_address, **SETTINGS)
    assert not victim.is_alive()
    killer.join()
    assert contents(out) == expected


def test_an_unreachable_scheduler(refused, monkeypatch):
    monkeypatch.setattr("replay.engine.workers.CONNECT_TIMEOUT", 1)
    with socket.socket() as closed:  # It holds a port, and does not listen on it.
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        message = refused("simulate", "ec", "--out", "out", "--scheduler", address)
    assert address in message
    assert "dask scheduler" in message


def test_a_missing_extra(refused, monkeypatch, cluster):
    monkeypatch.setitem(sys.modules, "distributed", None)
    message = refused("simulate", "ec", "--out", "out", "--scheduler", cluster.scheduler_address)
    assert "[dask]" in message


def test_a_cluster_that_loses_its_last_worker(store, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("replay.engine.workers.WORKER_TIMEOUT", 1)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, protocol="tcp", **options) as cluster:
        leave = threading.Thread(
            target=lambda: (wait_until(lambda: is_midway(tmp_path)), cluster.scale(0))
        )
        leave.start()
        with pytest.raises(replay.ReplayError, match="no workers left"):
            replay.run(
                store, tmp_path, scheduler=cluster.scheduler_address, **SETTINGS | {"repeats": 5000}
            )
        leave.join()
    assert "WARNING" in caplog.text


@pytest.mark.slow
def test_a_forecast_resumes_and_runs_on_dask(cluster, tmp_path, monkeypatch, caplog):
    log, *_ = Feed(300, 100).tables(0)
    store = replay.import_log(log, tmp_path / "store").store
    flags = {"methods": "ab", "repeats": 10, "queries": 3}
    replay.forecast(store, tmp_path / "dask", scheduler=cluster.scheduler_address, **flags)
    with monkeypatch.context() as patch:
        patch.setattr("replay.api.forecast.publish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            replay.forecast(store, tmp_path / "resumed", **flags)
    caplog.set_level("INFO", "replay")
    replay.forecast(store, tmp_path / "resumed", **flags)
    assert "Resumed with" in caplog.text
    assert contents(tmp_path / "resumed") == contents(tmp_path / "dask")
