"""Readers beside imports, and what a reader leaves when it is killed."""

import shutil

import polars as pl

import replay
from tests.support import small_log

SHOWN = {"impression": 1, "user": "u", "item": "a", "clicked": 1, "time": "2024-05-01 10:00"}


def test_a_connection_keeps_its_snapshot_over_appends(tmp_path):
    def add(log, number):
        order = {"order_id": number, "user": "u", "item": "a", "price": 10}
        orders = pl.DataFrame([order | {"created_at": "2024-05-01 10:05"}])
        items = pl.DataFrame({"item": ["a"], "size": [number]})
        replay.import_log(log, tmp_path / "store", orders=orders, items=items, append=True)

    sql = """SELECT (SELECT sum(revenue) FROM log), (SELECT sum(revenue) FROM orders),
        (SELECT size FROM items), (SELECT count(*) FROM rankings)"""
    add(pl.DataFrame([SHOWN]), 1)
    with replay.connect(tmp_path / "store") as connection:
        for number in (2, 3, 4):
            add([], number)
        assert connection.sql(sql).fetchall() == [(10, 10, 1, 1)]
    assert replay.sql(tmp_path / "store", sql).row(0) == (40, 40, 4, 1)


def test_an_unfinished_index_is_cleared_away(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store")
    (copy / "index.duckdb").unlink()
    for name in (".index.duckdb.0123abcd.tmp", ".index.duckdb.0123abcd.tmp.wal", ".index.lock"):
        (copy / name).touch()
    replay.sql(copy, "FROM rankings")
    assert [*copy.glob(".*")] == []


def test_a_query_that_one_user_saw_gets_its_true_reason(tmp_path):
    others = pl.when(query="q1").then(pl.lit("busy")).otherwise(pl.col("impression").cast(str))
    log = small_log().filter((pl.col("query") == "q1") | (pl.col("impression") % 2 == 0))
    replay.import_log(log.with_columns(user=others), tmp_path / "store")
    assert "was seen by two users" in " ".join(str(replay.inspect(tmp_path / "store")).split())
    results = replay.run(tmp_path / "store", methods=["ab"], impressions=100, repeats=2)
    assert "One user id has 67% of the impressions" in str(results.summary["answer"]["reasons"])
