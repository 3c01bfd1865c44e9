"""Streams of events, click tables, and ids that cover more than one showing."""

import json

import polars as pl
import pytest

import replay
from tests.support import ROOT

EVENTS = """\
event_type,request_id,position,item_id,revenue
impression,1,1,a,
impression,1,2,b,
click,1,1,a,
click,1,2,b,
add_to_cart,1,2,b,30
purchase,1,2,b,30
purchase,1,2,b,30
purchase,1,2,b,5
purchase,1,3,z,99
"""
TWICE = """\
session_id,timestamp,position,item,clicked
s,2024-05-01T10:00:00,1,a,1
s,2024-05-01T10:00:00,2,b,0
s,2024-05-01T10:09:00,1,a,0
s,2024-05-01T10:09:00,2,b,0
"""


def lines(*records):
    return "\n".join(map(json.dumps, records))


def ubi(action, item, second, position=1, **attributes):
    thing = {"object_id": item, "product_id": "other", "description": "x"}
    return {"action_name": action, "query_id": "q1", "user_query": "lamp", "session_id": "s"} | {
        "timestamp": f"2025-01-24T07:31:{second}Z",
        "event_attributes": {"object": thing, "position": {"ordinal": position}, **attributes},
    }


def test_one_table_of_events_with_revenue_on_purchases(imported, tmp_path):
    assert imported(EVENTS, "item, clicked, revenue") == [("a", True, 0), ("b", True, 35)]
    counts = {"repeated_rows": 1, "values_without_click": 1, "other_events": 1}
    assert replay.inspect(tmp_path / "store")["counts"] == counts


def test_actions_of_ones_own(imported):
    log = EVENTS.replace("impression", "listed").replace("purchase", "paid")
    log = log.replace("add_to_cart", "kept")
    with pytest.raises(replay.ReplayError, match="--impression-action"):
        imported(log)
    with pytest.raises(replay.ReplayError, match="--value-action"):
        imported(log, impression_actions="listed")
    assert imported(log, "revenue", impression_actions="listed", value_actions="paid") == [
        (0,),
        (35,),
    ]


def test_the_same_events_as_log_and_as_click_table(imported, save):
    assert imported(EVENTS, "item", clicks=save(EVENTS, "same.csv")) == [("a",), ("b",)]


def test_ubi_events_with_an_impression_that_fires_again(imported):
    events = [ubi("impression", "a", 10), ubi("impression", "b", 11, 2), ubi("impression", "a", 20)]
    log = lines(*events, ubi("click", "b", 30), ubi("purchase", "b", 40, revenue=50))
    found = imported(log, "impression, query, item, revenue")
    assert found == [("q1", "lamp", "a", None), ("q1", "lamp", "b", 50)]


def test_a_click_goes_to_the_latest_response_before_it(imported, save):
    responses = (
        {"query_id": "q1", "timestamp": f"2025-01-24T07:31:{second}.5+0000"}
        | {"user_query": "lamp", "query_response_hit_ids": hits}
        for second, hits in ((10, ["a", "b"]), (20, ["b", "c"]), (40, ["b", "a"]))
    )
    clicks = save(lines(ubi("click", "b", 30), ubi("purchase", "b", 50, revenue=5)), "events.jsonl")
    found = imported(lines(*responses), "item, revenue", clicks=clicks)
    assert found == [("a", None), ("b", None), ("b", 5), ("c", None), ("b", None), ("a", None)]


def test_ga4(imported):
    found = imported(ROOT / "data/examples/ga4.jsonl", "query, item, revenue, user")
    assert [row[:3] for row in found] == [
        *(("tents", "a", None), ("tents", "b", 0), ("tents", "b", 14), ("tents", "a", None))
    ]
    assert {row[3] for row in found} == {"11.22"}


def test_metarank(imported):
    log = lines(
        {"event": "item", "id": "0", "item": "a", "timestamp": "1700000000000"},
        {"event": "ranking", "id": "r", "user": "u", "items": [{"id": "a"}, {"id": "b"}]}
        | {"timestamp": "1700000001000", "fields": [{"name": "query", "value": "cats"}]},
        {"event": "interaction", "id": "c", "ranking": "r", "type": "click", "item": "b"}
        | {"timestamp": "1700000002000", "user": "u"},
    )
    found = imported(log, "impression, query, item, clicked")
    assert found == [("r", "cats", "a", False), ("r", "cats", "b", True)]


@pytest.mark.parametrize(
    ("clicks", "clicked"),
    [
        ("impression,clicked_items\n1,b|c\n", "bc"),
        ('{"impression": 1, "objectIDs": ["b"], "positions": [2]}', "b"),
        ("impression,position\n1,2\n", "b"),
        ('impression,positions\n1,"[0, 2]"\n', "ac"),
    ],
)
def test_click_tables_with_lists_and_positions(imported, save, clicks, clicked):
    found = imported("impression,items\n1,a|b|c\n", "item, clicked", clicks=save(clicks, "clicks"))
    assert found == [(item, item in clicked) for item in "abc"]


def test_a_session_that_covers_two_showings(imported):
    assert imported(TWICE, "position, clicked") == [(1, True), (2, False), (1, False), (2, False)]


def test_clicks_without_times_cannot_choose_between_showings(imported, save):
    with pytest.raises(replay.ReplayError, match="row 2.*--map click_time="):
        imported(TWICE, clicks=save("session_id,item\ns,a\n", "clicks.csv"))


def test_a_later_row_for_the_click_is_no_second_showing(imported):
    log = TWICE.replace("a,1", "a,0").replace("09:00,1,a,0", "09:00,1,a,1").rpartition("s,")[0]
    assert imported(log, "impression, clicked") == [("s", True), ("s", False)]


def test_a_later_page_is_kept_and_is_no_input_ranking(imported, tmp_path):
    pages = [("abc", 1)] * 4 + [("bac", 0)] * 3 + [("klm", 11)] * 9
    rows = [
        (n, top + k, item, 0)
        for n, (items, top) in enumerate(pages)
        for k, item in enumerate(items)
    ]
    imported(pl.DataFrame(rows, ["impression", "position", "item", "clicked"], orient="row"))
    (query,) = replay.inspect(tmp_path / "store", rankings=2, min_impressions=2)["qualifying"]
    assert ["".join(ranking["items"]) for ranking in query["inputs"]] == ["abc", "bac"]
    logged = replay.sql(tmp_path / "store", "SELECT DISTINCT positions FROM impressions ORDER BY 1")
    assert logged["positions"].to_list() == [[0, 1, 2], [1, 2, 3], [11, 12, 13]]


def test_an_id_of_two_columns(imported):
    log = "person,task,item,clicked\n1|2,3,a,0\n1,2|3,a,1\n"
    found = imported(log, "query", map={"impression": "person,task", "query": "task,person"})
    assert len(found) == len(set(found)) == 2


@pytest.mark.parametrize("case", ["event-table/purchases.csv", "ubi-events", "ga4", "shown-twice"])
def test_the_shared_cases_of_one_command(imported, public, case):
    assert sum(clicked for (clicked,) in imported(public(f"../cases/{case}"), "clicked")) == 1
