"""What was read must be plausible, and only damage is skipped."""

import json
import pickle
import random

import polars as pl
import pytest

import replay
from replay import limits

HEADER = "impression,query,position,item,clicked,dwell\n"


def rows(count, start=0):
    return "".join(f"{n},q,1,a,1,5\n{n},q,2,b,0,\n" for n in range(start, start + count))


def record(number, **more):
    return json.dumps({"impression": number, "items": ["a"], "clicked_items": []} | more) + "\n"


@pytest.fixture
def added(save, tmp_path):
    def run(content, name="log.csv", **options):
        found = replay.import_log(save(content, name), tmp_path / "store", **options)
        return found.added, found.counts.get("damaged_lines", 0)

    return run


@pytest.mark.parametrize("between", [0, 1, 20])
@pytest.mark.parametrize("column", ["query", "title"])
def test_stray_quotes_swallow_no_rows(added, between, column):
    log = HEADER + rows(2) + '90,"red,1,a,0,\n' + rows(between, 2) + '91,tv 55",1,a,0,\n'
    log = log.replace("query", column)
    with pytest.raises(replay.ReplayError, match=r"row 6: .* whole rows.* --quotes none"):
        added(log)
    assert added(log, quotes="none") == (between + 4, 0)


@pytest.mark.parametrize("skip", [False, True])
def test_one_stray_quote_in_the_last_column_swallows_no_rows(added, skip):
    log = 'impression,item,clicked,note\n1,a,0,\n2,a,0,"odd\n3,a,0,\n4,a,0,\n'
    with pytest.raises(replay.ReplayError, match=r"row 3: a quoted field does not end"):
        added(log, skip_damaged=skip)
    assert added(log, quotes="none") == (4, 0)


def test_any_other_line_break_stays_text(imported):
    note = "one, two, three\nfour, five, six, seven, eight, nine\nten"
    log = f'impression,query,item,clicked,note\n1,"red\ntent",a,0,"{note}"\n2,q,a,0\n'
    assert imported(log, "query") == [("red\ntent",), ("q",)]


@pytest.mark.parametrize("skip", [False, True])
def test_rows_may_leave_out_their_empty_last_fields(imported, skip):
    log = "impression,item,clicked,dwell,revenue\n1,a,0\n2,a,1,5,7\n3,a,0,\n"
    assert imported(log, "revenue", skip_damaged=skip) == [(None,), (7,), (None,)]


@pytest.mark.parametrize(
    ("name", "content", "place"),
    [
        ("log.csv", HEADER + rows(2) + "2,q,1,a,1", "row 6"),
        ("log.csv", HEADER + rows(1) + "2,q\n" + rows(1, 1), "row 4"),
        ("log.csv", HEADER + rows(2) + '2,"red, te', "row 6"),
        ("log.csv", HEADER + rows(2) + '"2', "row 6"),
        ("log.csv", (HEADER + rows(2) + "2,靴").encode()[:-1], "line 6"),
        ("log.jsonl", (record(0) + record(1) + '{"query": "靴').encode()[:-2], "line 3"),
        ("log.jsonl", b'{"query": "\xe9\x9d\n' + (record(0) + record(1)).encode(), "line 1"),
        ("log.jsonl", record(9)[:20] + "\n" + record(0) + record(1), "row 1"),
    ],
)
def test_a_cut_line_is_refused_and_then_skipped(added, name, content, place):
    with pytest.raises(replay.ReplayError, match=f"{place}: .*--skip-damaged") as refusal:
        added(content, name)
    assert "cp1252" not in str(refusal.value)
    assert added(content, name, skip_damaged=True) == (2, 1)


def test_a_code_page_is_no_damage(added):
    log = "item,clicked,query\na,0,café\nb,1,thé\n".encode("cp1252")
    with pytest.raises(replay.ReplayError, match="--encoding cp1252"):
        added(log, skip_damaged=True)


def test_all_damaged_lines_are_counted_and_hide_no_other_fault(added):
    log = HEADER + rows(2) + "7,q\n" * 100_500
    with pytest.raises(replay.ReplayError, match="too many fields"):
        added(log + "8,q,1,a,0,,x,y\n", skip_damaged=True)
    assert added(log, skip_damaged=True) == (2, 100_500)


@pytest.mark.parametrize("field", [{"hits": {"total": 5}}, {"batch": [7]}, {"a": {"_source": 1}}])
def test_a_field_is_no_envelope(added, field):
    assert added(record(0, **field) + record(1, **field), "log.jsonl") == (2, 0)


def test_half_an_emoji_becomes_the_replacement_character(imported):
    queries = ["a\ud83d", "\U0001f600", "\\ud83d", "\ude00b"]
    log = "".join(record(n, query=query) for n, query in enumerate(queries))
    found = imported(log, "query", name="log.jsonl")
    assert found == [("a\ufffd",), ("\U0001f600",), ("\\ud83d",), ("\ufffdb",)]


def test_records_of_many_shapes_fit_into_little_memory(added):
    rng = random.Random(0)
    some = ({f"k{key}x": 1 for key in range(40) if rng.random() < 0.5} for _ in range(30_000))
    log = "".join(record(n, **keys) for n, keys in enumerate(some))
    assert added(log, "log.jsonl", memory_limit="300MB") == (30_000, 0)


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["write_csv", "write_ndjson"])
def test_a_table_at_the_limit_on_columns_imports(added, writer):
    further = {f"f{n}x": [1] * 10 for n in range(limits.TEXT_COLUMNS - 2)}
    frame = pl.DataFrame({"item": "a", "clicked": 1} | further)
    with pytest.raises(replay.ReplayError, match="limit"):
        added(getattr(frame.with_columns(more=1), writer)())
    assert added(getattr(frame, writer)()) == (10, 0)


def test_the_limit_is_on_a_cell_and_not_on_its_row(added):
    assert added("item,clicked,x,y,z\na,1" + ("," + "w" * 2**20) * 3 + "\n") == (1, 0)


def test_a_pickle_is_never_loaded(added):
    with pytest.raises(replay.ReplayError, match=r"log.pkl is a pickle.*to_parquet"):
        added(pickle.dumps({"item": ["a"]}), "log.pkl")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_a_whole_frame_in_one_json_object(added, orient):
    frame = pl.DataFrame({"item": ["a", "b"], "clicked": [1, 0]}).to_pandas()
    with pytest.raises(replay.ReplayError, match='orient="records", lines=True'):
        added(frame.to_json(orient=orient), "log.json")
    assert added(frame.to_json(orient="records", lines=True), "log.json") == (2, 0)
