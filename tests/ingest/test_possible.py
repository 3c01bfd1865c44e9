"""A value must be possible, and an append remembers."""

import pytest

import replay
from tests.ingest.shop_events import as_lines
from tests.support import contents

EVENTS = """\
event_type,user_id,timestamp,position,item_id
impression,u,2024-05-01T10:00:00,1,a
click,u,2024-05-01T10:00:05,,a
"""
ORDER = """\
event_type,order_id,user_id,timestamp,item_id,revenue,status
purchase,o1,u,2024-05-01T10:01:00,a,{}
"""


def test_clicks_that_fit_ranks_and_ids_are_asked_about(imported):
    log = as_lines([{"items": [2, 0, 1], "clicks": [0]}, {"items": [1, 2, 0], "clicks": [2]}])
    with pytest.raises(replay.ReplayError, match="--map clicked_positions=clicks"):
        imported(log)
    found = imported(log, "item, clicked", map={"clicked_positions": "clicks"})
    assert [item for item, clicked in found if clicked] == ["2", "0"]


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        ("query,item,impressions,clicks\nq,a,900,31\nq,b,700,2\n", "its rows are sums"),
        ("user_id,item,clicked\n1.23457E+15,a,1\n", "rounded as a number"),
        ("item,clicked,dwell\na,1,-3\nb,1,4\n", "impossible.*--missing"),
        ("item,clicked,dwell\na,1,1714557600\nb,1,4\n", "impossible.*--missing"),
    ],
)
def test_what_cannot_be_is_refused(imported, log, cause):
    with pytest.raises(replay.ReplayError, match=cause):
        imported(log)


def test_an_impossible_duration_is_missing(imported):
    assert imported("item,clicked,dwell\na,1,-3\nb,1,4\n", "dwell", missing="mean") == [(4,), (4,)]


def test_heartbeats_are_asked_about(imported, save):
    shown = "impression,item\n1,a\n2,b\n"
    pings = [f"1,a,{n}" for n in (10, 20, 30, 40)] + [f"2,b,{n}" for n in (10, 20, 30)]
    clicks = save("\n".join(["impression,item,dwell", *pings]), "clicks.csv")
    with pytest.raises(replay.ReplayError, match="--running-totals"):
        imported(shown, clicks=clicks)
    assert imported(shown, "dwell", clicks=clicks, running_totals=True) == [(40,), (30,)]


def test_a_row_of_totals_is_left_out(imported, caplog):
    assert imported("item,clicked,dwell\na,1,3\nb,1,4\nTotal,2,7\n", "item") == [("a",), ("b",)]
    assert "holds totals" in caplog.text


@pytest.mark.parametrize(("options", "rows"), [({}, 1), ({"map": {"bot": ""}}, 2)])
def test_bots_are_left_out(imported, options, rows):
    assert len(imported("item,clicked,is_bot\na,1,false\nb,1,true\n", **options)) == rows


def test_features_are_of_their_kind(imported, save, tmp_path):
    items = 'item,added,price,tags\na,2024-01-05,"$1,200.00",red|wool\nb,2024-02-01,$5.50,red\n'
    imported("item,clicked\na,1\nb,0\n", items=save(items, "items.csv"))
    sql = "SELECT month(added), price, tags FROM items ORDER BY item"
    assert replay.sql(tmp_path / "store", sql).rows() == [
        (1, 1200, ["red", "wool"]),
        (2, 5.5, ["red"]),
    ]


@pytest.mark.parametrize(("again", "worth"), [("20,paid", 20), ("30,cancelled", 0)])
def test_an_order_that_comes_again_changed(imported, save, again, worth):
    imported([save(EVENTS), save(ORDER.format("30,paid"), "orders.csv")])
    assert imported(ORDER.format(again), "revenue", append=True) == [(worth,)]


def test_overlapping_exports_without_ids(imported):
    head, *rows = ["time,user,items,clicked_items"] + [
        f"2025-03-01 10:00:0{n},u{n},a|b,a" for n in range(3)
    ]
    imported("\n".join([head, *rows[:2]]))
    assert len(imported("\n".join([head, *rows]), append=True)) == 3 * 2


def test_an_append_remembers_the_roles_and_a_kept_number_stays_one(imported, caplog, tmp_path):
    head = "impression,item,clicked,grp,latency_ms\n"
    imported(head + "1,a,1,old,12\n", map={"ranker": "grp"}, keep="latency_ms")
    imported(head + "2,a,1,new,timeout\n", append=True)
    found = replay.sql(tmp_path / "store", "SELECT ranker, latency_ms FROM impressions ORDER BY 1")
    assert found.rows() == [("new", None), ("old", 12)]
    assert "row 2: 'timeout'" in caplog.text


def test_history_stays_when_an_experiment_is_named(imported):
    imported(EVENTS)
    head = "event_type,user_id,timestamp,position,item_id,experiment_id,variation\n"
    test = "experiment_viewed,v,2024-05-09T09:00:00,,,rank,new\n"
    test += "impression,v,2024-05-09T10:00:00,1,b,,\n"
    found = imported(head + test, "item, ranker", append=True, experiment="rank")
    assert sorted(found) == [("a", None), ("b", "new")]


def test_a_retry_changes_nothing(cli, save, tmp_path):
    command = ["import", save(EVENTS), "--store", "store", "--append"]
    cli(*command)
    before, done = contents(tmp_path / "store"), cli(*command)
    assert (done.status, contents(tmp_path / "store")) == (0, before)
    assert "already imported" in done.out.lower()
