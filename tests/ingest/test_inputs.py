"""Rankers' lists, and a few other files, as other tools write them."""

import polars as pl
import pytest

import replay
from replay.ingest import input_rankings as inputs
from replay.system.database import connect
from tests.ingest.shop_events import as_lines

OLD = "q Q0 a 1 3 old\nq Q0 b 2 2 old\nq Q0 c 3 1 old\n"


@pytest.mark.parametrize(
    "run",
    [
        "q Q0 a 1 1 new\nq Q0 b 2 1 new\nq Q0 c 3 1 new\n",
        "q Q0 c 1.0 8 new\nq Q0 b 2.0 7 new\nq Q0 a 3.0 6 new\n",
        "q Q0 c 1 8 new x\nq Q0 b 2 7 new x\nq Q0 a 3 6 new x\n",
        "# made today\n" * 6 + "q Q0 c 9 8 new\nq Q0 b 9 7 new\nq Q0 a 9 6 new\n",
    ],
)
def test_trec_runs_are_read_as_trec_eval_reads_them(save, run):
    assert read_inputs([save(OLD, "old.txt"), save(run, "new.txt")], 3)["q"]["new"] == (*"cba",)


@pytest.mark.parametrize(
    "table",
    [
        "query,ranker_id,items\nq0,old,a\nq0,new,c\n",
        "query,ranker,position,item,name\nq0,old,1,a,Red tent\nq0,new,1,c,Blue tent\n",
        "ranker\tquery\titems\nold\tq0\ta\nnew\tq0\tc\n",
    ],
)
def test_tables_of_lists(save, table):
    assert read_inputs(save(table), 1) == {"q0": {"new": ("c",), "old": ("a",)}}


@pytest.mark.parametrize("files", [1, 2])
def test_metarank_with_fields_of_items(imported, save, files):
    items = [{"id": item, "fields": [{"name": "relevancy", "value": 2.0}]} for item in "ab"]
    ranking = {"event": "ranking", "id": "r", "timestamp": "1700000001000", "items": items}
    click = {"event": "interaction", "id": "c", "ranking": "r", "type": "click", "item": "b"}
    contents = [[ranking, click]] if files == 1 else [[ranking], [click]]
    paths = [save(as_lines(rows), f"{n}.jsonl") for n, rows in enumerate(contents)]
    assert imported(paths, "item, clicked") == [("a", False), ("b", True)]


def test_arrow_with_categories(imported, tmp_path):
    log = pl.DataFrame({"query": "q", "items": [["a", "b"]], "clicks": [[0, 1]]})
    log.cast({"query": pl.Categorical, "items": pl.List(pl.Categorical)}).write_ipc(
        tmp_path / "log.arrow"
    )
    assert imported(tmp_path / "log.arrow", "query, item") == [("q", "a"), ("q", "b")]


def test_a_pivot_may_end_in_a_comment(store):
    sql = "PIVOT (SELECT query, clicked FROM log) ON clicked USING count(*); -- by query"
    assert replay.sql(store, sql).shape == (2, 3)


def read_inputs(given, depth):
    with connect() as db:
        db.execute("CREATE VIEW impressions AS SELECT ['a', 'b', 'c'] AS items")
        return inputs.read_inputs(db, given, depth)


TERRIER = "qid,docid,docno,rank,score,query,name\n" + "".join(
    f"q,{ord(item)},{item},{rank},{9 - rank},red tents,{name}\n"
    for name, items in (("old", "abc"), ("new", "cba"))
    for rank, item in enumerate(items)
)
SCORED = "query_id,doc_id,score,system\n" + "".join(
    f"q,{item},{score},{name}\n"
    for name, scores in (("old", (10, 9, -1.5)), ("new", (1, 2, 3)))
    for item, score in zip("abc", scores, strict=True)
)


@pytest.mark.parametrize(
    "files",
    [
        {"runs.csv": TERRIER},
        {"runs.csv": SCORED},
        {
            "old.json": '{"q": {"c": -1.5, "a": 10, "b": 9.0}}',
            "new.json": '{"q": {"a": 1, "b": 2, "c": 3}}',
        },
        {
            "old.csv": "qid,docno,score\nq,c,1\nq,b,2\nq,a,3\n",
            "new.csv": "qid,docno,score\nq,a,1\nq,b,2\nq,c,3\n",
        },
    ],
)
def test_runs_as_research_tools_save_them(save, files):
    paths = [save(content, name) for name, content in files.items()]
    assert read_inputs(paths, 3) == {"q": {"new": (*"cba",), "old": (*"abc",)}}


@pytest.mark.parametrize("command", ["run", "forecast", "compare --by query", "screen"])
def test_inputs_must_share_items_with_the_log(refused, store, save, command):
    lists = save('{"q1": {"control": ["x", "y", "z"], "new": ["z", "y", "x"]}}', "lists.json")
    message = refused(*command.split(), store, "--inputs", lists, "--out", "out")
    assert "lists.json has no item that the log has: it names 'x'" in message
