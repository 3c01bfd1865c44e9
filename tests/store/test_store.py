"""A store survives what happens to it."""

import json
import re
import resource
import shlex
import shutil
import subprocess

import duckdb
import polars as pl
import pytest

import replay
from replay.simulation.worlds.demo_log import write_demo_log
from replay.store.transaction import changing
from tests.support import (
    CLEAN,
    CLEAN_ROWS,
    REPLAY,
    bound_by_permissions,
    contents,
    make_read_only,
    rows_of,
    start,
    wait_until,
)

COUNT = "SELECT sum(impressions) FROM rankings"
NEXT_DAY = CLEAN.replace("\ni", "\nj")


@pytest.fixture
def clean(imported, tmp_path):
    imported(CLEAN)
    return tmp_path / "store"


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    folder = tmp_path_factory.mktemp("large")
    write_demo_log(folder / "log.parquet", folder / "items.parquet", queries=10)
    return folder / "log.parquet"


def test_append_adds_a_day(clean, imported):
    found = imported(NEXT_DAY, append=True)
    assert found == CLEAN_ROWS + [(i.replace("i", "j"), *rest) for i, *rest in CLEAN_ROWS]
    assert replay.sql(clean, "SELECT DISTINCT impressions FROM rankings").item() == 2


@pytest.mark.parametrize(
    ("content", "flags", "phrase"),
    [
        (NEXT_DAY, [], "--append"),
        (CLEAN.replace("i1", "j1"), ["--append"], "2 impressions of these, the first 'i2'"),
        (NEXT_DAY.replace("dwell", "revenue"), ["--append"], "the store has ['dwell']"),
        (NEXT_DAY.replace("30", "long"), ["--append"], "row 5"),
    ],
)
def test_a_refused_import_changes_nothing(clean, refused, save, content, flags, phrase):
    before = contents(clean)
    assert phrase in refused("import", save(content), "--store", clean, *flags)
    assert contents(clean) == before


def test_a_file_that_is_appended_again_changes_nothing(imported):
    imported("item,clicked\na,1\n")
    assert imported("item,clicked\nb,1\n", "impression", append=True) == [("1",), ("2",)]
    assert len(imported("item,clicked\na,1\n", append=True)) == 2


def test_a_folder_of_other_files_is_left_alone(refused, save):
    assert "holds other files" in refused("import", save(CLEAN), "--store", ".")


def test_features_are_added_and_replaced_by_item(clean, save):
    for content in ("item,author_id,words\na,007,120\nb,7,\n", "item,author_id,words\nb,8,2.5\n"):
        replay.import_log([], clean, items=save(content, "items.csv"), append=True)
    found = replay.sql(clean, "FROM items ORDER BY item").rows()
    assert found == [("a", "007", 120.0), ("b", "8", 2.5)]


def test_an_import_that_is_killed_leaves_the_store_whole(clean, large):
    process = start("import", large, "--store", clean, "--append")
    wait_until(lambda: any(clean.glob(".staging-*/*/*.parquet")), process)
    process.kill()
    process.communicate()
    assert rows_of(clean) == CLEAN_ROWS
    assert replay.sql(clean, COUNT).item() == 3
    assert replay.import_log(large, clean, append=True).impressions == 333_343
    assert not any(clean.glob(".staging-*"))


def test_a_failure_at_the_last_step_leaves_the_store_whole(clean, imported, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("replay.store.manifest.Store.write_manifest", full)
    with pytest.raises(replay.ReplayError, match="changed nothing"):
        imported(NEXT_DAY, append=True)
    assert rows_of(clean) == CLEAN_ROWS
    assert replay.sql(clean, COUNT).item() == 3


def test_a_full_disk_leaves_the_store_as_it_was(clean, large):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    before = contents(clean)
    process = start("import", large, "--store", clean, "--append", preexec_fn=limit)
    message = process.communicate()[1]
    assert process.returncode == 2
    assert "changed nothing" in message
    assert "Traceback" not in message
    assert contents(clean) == before


def test_imports_at_once_all_arrive(clean, large, tmp_path):
    other = pl.read_parquet(large).with_columns(pl.col("impression") + 10**6)
    other.write_parquet(second := tmp_path / "second.parquet")
    processes = [start("import", path, "--store", clean, "--append") for path in (large, second)]
    while any(process.poll() is None for process in processes):
        assert replay.sql(clean, COUNT).item() in (3, 333_343, 666_683)
    assert [(process.communicate() and process.returncode) for process in processes] == [0, 0]
    assert replay.sql(clean, "SELECT count(*) FROM impressions").item() == 666_683


def test_a_moved_store_answers(clean, tmp_path):
    moved = clean.rename(tmp_path / "day=1 [old]")
    assert rows_of(moved) == CLEAN_ROWS
    assert replay.sql(moved, COUNT).item() == 3


@pytest.mark.parametrize("fate", ["lost", "garbage", "cut", "stale"])
def test_the_index_is_rebuilt(clean, store, fate):
    index = clean / "index.duckdb"
    contents = {"garbage": b"garbage", "cut": index.read_bytes()[:13_000]}
    index.unlink()
    if fate == "stale":
        shutil.copy(store / "index.duckdb", index)
    elif fate != "lost":
        index.write_bytes(contents[fate])
    assert replay.sql(clean, COUNT).item() == 3
    assert index.stat().st_size > 13_000


@pytest.mark.parametrize("has_index", [True, False])
def test_a_read_only_store_answers(clean, has_index):
    if not has_index:
        (clean / "index.duckdb").unlink()
    make_read_only(clean)
    command = bound_by_permissions([*REPLAY, "sql", clean, COUNT, "--format", "csv"])
    assert subprocess.check_output(command, text=True).split()[-1] == "3"


def test_a_newer_store_names_both_versions(clean, refused):
    manifest = json.loads((clean / "manifest.json").read_text())
    (clean / "manifest.json").write_text(json.dumps({**manifest, "format": 9}))
    assert re.search("format 9.*format 7", refused("inspect", clean))


def test_a_store_that_lacks_a_file_names_it(clean, refused):
    (part,) = clean.glob("log-*.parquet")
    part.unlink()
    assert f"{part.name} is missing" in refused("sql", clean, "FROM log")


def follow(cli, message):
    """Runs the command that ends a message, and returns the store that it made."""
    command = shlex.split(message.strip().splitlines()[-1])[1:]
    assert cli(*command).status == 0
    return command[command.index("--store") + 1]


@pytest.mark.parametrize("manifest", [None, "", "{}", '{"format": 1, "parts": 3}'])
def test_a_store_without_a_sound_manifest_loses_nothing(clean, cli, refused, save, manifest):
    path = clean / "manifest.json"
    path.unlink() if manifest is None else path.write_text(manifest)
    before = contents(clean)
    message = refused("import", save(NEXT_DAY), "--store", clean, "--append")
    assert contents(clean) == before
    assert rows_of(follow(cli, message)) == CLEAN_ROWS


def test_every_flipped_bit_is_found_and_the_other_parts_can_be_saved(clean, imported, cli, refused):
    (part,) = clean.glob("log-*.parquet")
    imported(NEXT_DAY, append=True)
    whole = part.read_bytes()
    for place in range(0, len(whole), len(whole) // 20):
        part.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        message = refused("sql", clean, "FROM log")
        assert f"{part.name} has changed" in message
    assert {row[0] for row in rows_of(follow(cli, message))} == {"j1", "j2", "j3"}


def test_an_import_deletes_only_what_an_import_abandoned(clean, imported, save):
    mine = [
        save("mine", f"store/{name}") for name in ("log-0123456789abcdef.parquet", ".staging-a/b")
    ]
    abandoned = save("half", "store/log-fedcba9876543210.parquet")
    save(abandoned.name, "store/.staging-x/moved-by-replay")
    save("", "store/.staging-x/manifest.json")
    imported(NEXT_DAY, append=True)
    assert [path.exists() for path in (*mine, abandoned)] == [True, True, False]


def test_append_to_a_new_folder_says_so(imported, caplog):
    imported(CLEAN, append=True)
    assert "starts one" in caplog.text


@pytest.mark.parametrize("is_store", [True, False])
def test_a_users_own_database_is_left_alone(imported, refused, save, tmp_path, is_store):
    if is_store:
        imported(CLEAN)
    save("", "store/index.duckdb").unlink()
    with duckdb.connect(mine := tmp_path / "store/index.duckdb") as connection:
        connection.execute("CREATE TABLE mine AS SELECT 1")
    before = mine.read_bytes()
    assert "index.duckdb" in refused("import", save(NEXT_DAY), "--store", "store", "--append")
    assert not is_store or replay.sql(tmp_path / "store", COUNT).item() == 3
    assert mine.read_bytes() == before


def test_an_import_that_waits_for_a_first_one_that_fails(save, tmp_path):
    def fail_once_it_waits():
        with changing(tmp_path / "new/store", append=False):
            processes.append(start("import", save(CLEAN), "--store", tmp_path / "new/store"))
            raise replay.ReplayError(processes[0].stderr.readline())

    processes = []
    with pytest.raises(replay.ReplayError, match="Waiting for another import"):
        fail_once_it_waits()
    processes[0].communicate()
    assert rows_of(tmp_path / "new/store") == CLEAN_ROWS
