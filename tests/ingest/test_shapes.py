"""One log gives the same store in every shape and format."""

import gzip
import json
import tempfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from tests.support import CLEAN, CLEAN_ROWS, rows_of

IDS = st.sampled_from(["007", "7", "NA", "é", "1234567890123456789", "a-b", "x'y", "<b>", "1"])
VALUES = st.none() | st.integers(0, 40_000).map(lambda number: number / 4)
#: Each impression is a query and its items, with a value for those that were clicked. The first is
#: fixed, since a log whose clicks could be read as flags or as ids needs --map.
LOGS = st.lists(
    st.tuples(st.sampled_from(["q", "08", 'a "b", c']), st.dictionaries(IDS, VALUES, min_size=1)),
    max_size=5,
).map(lambda drawn: [("q", {"first": 1.5, "second": None}), *drawn])


def shown_rows(log):
    return [
        {"impression": f"i{number}", "query": query, "position": position, "item": item}
        for number, (query, shown) in enumerate(log)
        for position, item in enumerate(shown, 1)
    ]


def long(log):
    values = [value for _, shown in log for value in shown.values()]
    pairs = zip(shown_rows(log), values, strict=True)
    return [{**row, "clicked": value is not None, "dwell": value} for row, value in pairs], None


def click_table(log):
    clicks = [row for row in long(log)[0] if row["clicked"]]
    return shown_rows(log), [
        {key: c[key] for key in ("impression", "item", "dwell")} for c in clicks
    ]


def by_impression(cells):
    def shape(log):
        rows = [{"impression": f"i{n}", "query": q, **cells(s)} for n, (q, s) in enumerate(log)]
        return rows, None

    return shape


def flags(shown):
    clicks = [int(value is not None) for value in shown.values()]
    return {"items": [*shown], "clicks": clicks, "dwell": [v or 0.0 for v in shown.values()]}


def ids(shown):
    clicked = {item: value for item, value in shown.items() if value is not None}
    return {"items": [*shown], "clicks": [*clicked], "dwell": [*clicked.values()]}


def joined(lists):
    return lambda shown: {key: "|".join(map(str, cell)) for key, cell in lists(shown).items()}


def numbered(shown):
    cells = {}
    for number, (item, value) in enumerate(shown.items(), 1):
        cells |= {f"item_{number}": item, f"click_{number}": int(value is not None)}
        cells[f"dwell_{number}"] = value
    return cells


SHAPES = {
    "long": long,
    "click table": click_table,
    "lists with flags": by_impression(flags),
    "lists with ids": by_impression(ids),
    "delimited flags": by_impression(joined(flags)),
    "delimited ids": by_impression(joined(ids)),
    "numbered": by_impression(numbered),
}


def frame(rows):
    return pl.DataFrame(rows, infer_schema_length=None)


def flat(rows):
    """With lists as JSON, for formats that have none."""
    return frame(
        [{k: json.dumps(v) if isinstance(v, list) else v for k, v in r.items()} for r in rows]
    )


def write_workbook(rows, path):
    book, table = openpyxl.Workbook(), flat(rows)
    for row in [table.columns, *table.rows()]:
        book.active.append(row)
    book.save(path)


FORMATS = {
    "parquet": lambda rows, path: frame(rows).write_parquet(path),
    "csv": lambda rows, path: flat(rows).write_csv(path),
    "tsv.gz": lambda rows, path: path.write_bytes(
        gzip.compress(flat(rows).write_csv(separator="\t").encode())
    ),
    "jsonl": lambda rows, path: path.write_text("\n".join(map(json.dumps, rows))),
    "xlsx": write_workbook,
}


@pytest.mark.parametrize("ending", FORMATS)
@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=3)
@given(log=LOGS, random=st.randoms())
def test_every_shape_in_every_format(shape, ending, log, random):
    columns = "impression, query, position, item, clicked, dwell"
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for number, rows in enumerate(SHAPES[shape](log)):
            paths.append(rows and Path(folder) / f"{number}.{ending}")
            if rows:
                FORMATS[ending](random.sample(rows, len(rows)), paths[-1])
        store = replay.import_log(paths[0], Path(folder) / "store", clicks=paths[1]).store
        assert rows_of(store, columns) == [tuple(row.values()) for row in long(log)[0]]


def test_a_list_of_objects(imported):
    results = [{"doc_id": "a", "clicked": True, "dwell": 12.5}, {"doc_id": "b", "clicked": False}]
    record = {"impression": "i1", "query": "shoes", "results": results}
    assert imported(json.dumps(record)) == CLEAN_ROWS[:2]


def test_opensearch_user_behavior_insights(imported, save, caplog):
    def event(action, item, second):
        attributes = {"object": {"object_id": item}, "position": {"ordinal": 1}}
        time = f"2024-03-25T10:30:{second}Z"
        return {"action_name": action, "query_id": "s1", "timestamp": time} | {
            "event_attributes": attributes
        }

    query = {"query_id": "s1", "user_query": "shoes", "query_response_hit_ids": ["a", "007", "c"]}
    events = [event("click", "007", 10), event("on_hover", "c", 20), event("click", "a", 40)]
    clicks = save("\n".join(map(json.dumps, events)), "events.jsonl")
    found = imported(json.dumps(query), clicks=clicks, dwell_from_clicks=True, missing="zero")
    assert [(*row[:5], row[-1]) for row in found] == [
        ("s1", "shoes", "a", 1, True, 0.0),
        ("s1", "shoes", "007", 2, True, 30.0),
        ("s1", "shoes", "c", 3, False, None),
    ]


def test_dwell_is_the_time_to_the_next_click_and_a_last_click_gets_the_mean(imported):
    log = "items,clicks,click_times\na b c d,1 1 0 1,130 100 -1 140\n"
    assert imported(log, "dwell", dwell_from_clicks=True, time_format="seconds") == [
        (10.0,),
        (30.0,),
        (None,),
        (20.0,),
    ]


def test_sql_reshapes_anything_else(imported):
    log = CLEAN.replace("dwell", "minutes").replace("i1,", "1,").replace("i2,", "2,")
    sql = "SELECT * EXCLUDE (minutes), minutes * 60 AS dwell FROM source WHERE query = 'shoes'"
    assert imported(log, "dwell", sql=sql) == [(750.0,), (None,), (None,), (1800.0,)]


def test_a_click_table_by_position_with_names_of_its_own(imported, save):
    shown = "impression,query,rank,item\ni1,shoes,0,a\ni1,shoes,1,b\n"
    events = save("view,slot,event_type,dwell\ni1,0,open,12.5\ni1,1,hover,3\n", "events.csv")
    options = {"map": {"clicks.impression": "view"}, "click_actions": ["open"]}
    assert imported(shown, clicks=events, **options) == CLEAN_ROWS[:2]


def test_dwell_from_the_times_of_a_long_table(imported):
    log = "impression,position,item,clicked,time\n1,1,a,1,1711362607\n1,2,b,1,1711362600\n"
    assert imported(log, "dwell", dwell_from_clicks=True, missing="zero") == [(0.0,), (7.0,)]


def test_a_separator_of_ones_own(imported):
    log = "items,clicks\nred shoes>blue hat,0>1\n"
    found = imported(log, "item, clicked", list_separator=">")
    assert found == [("red shoes", False), ("blue hat", True)]
