"""Files from the research side. Each refusal's remedy is pasted from its message."""

import datetime
import re
import shlex

import pytest

import replay
from tests.ingest.shop_events import as_lines
from tests.support import rows_of

ALGOLIA = as_lines(
    {"userToken": "u", "timestamp": 1714557600_000 + n, **event}
    for n, event in enumerate(
        [
            {"eventType": "view", "objectIDs": ["a", "b"]},
            {"eventType": "click", "objectIDs": ["b"], "queryID": "q1"},
        ]
    )
)
HOUR, SECOND = datetime.datetime(2024, 3, 5, 7), datetime.datetime(1970, 1, 1, 0, 1, 30)
#: A log, the start of each remedy in turn, some columns of the view `log`, and their values.
REMEDIES = [
    (
        "impression,item,label\n1,b,0\n2,c,0\n1,a,1\n",
        ["--map clicked=l", "--map position= "],
        "item, position, clicked",
        [("b", 1, False), ("a", 2, True), ("c", 1, False)],
    ),
    ("item,click,time\na,1,24030507\n", ["--time-format %"], "time", [(HOUR,)]),
    ("item,click,time\na,1,2024030507\n", ["--time-format %"], "time", [(HOUR,)]),
    ("item,click,time\na,1,90\n", ["--time-format seconds"], "time", [(SECOND,)]),
    (
        "topic\tday\tranking\tdwell_times\nart\t20190601\t1,2\t0,4.5\nart\t20190602\t3,4\t2,0\n",
        ["--map clicked=d", "--map query=topic,"],
        "query, dwell_times",
        [
            ("art|20190601", None),
            ("art|20190601", 4.5),
            ("art|20190602", 2),
            ("art|20190602", None),
        ],
    ),
    (
        "item,dwell\na,0\nb,1.5\n",
        ["--map clicked=d"],
        "clicked, dwell",
        [(False, None), (True, 1.5)],
    ),
    (
        'query,item,click\n"a,x,0\nq,x,0\nb",x,1\n',
        ["--quotes none"],
        "query",
        [('"a',), ("q",), ('b"',)],
    ),
    ("items,clicks\n0|1,0|0\n1|0|0,1|0|0\n", ["--padding=0"], "item", [("0",), ("1",), ("1",)]),
    (ALGOLIA, ["--map impression="], "clicked", [(False,), (True,)]),
]


@pytest.mark.parametrize(("log", "remedies", "columns", "expected"), REMEDIES)
def test_a_pasted_remedy_gives_the_right_result(
    cli, refused, save, log, remedies, columns, expected
):
    command = ["import", save(log, "log.txt"), "--store", "store"]
    for start in remedies:
        message = " ".join(refused(*command).split())
        assert "log.txt" in message
        pasted = re.search(re.escape(start) + r"[^\s.]*" * (start[-1] != " "), message)[0]
        command += shlex.split(pasted)
    assert cli(*command).status == 0
    assert rows_of("store", columns) == expected


@pytest.mark.parametrize(("zone", "hour"), [("BST", 11), ("IST", 6), ("CST", 17)])
def test_a_zone_of_several_meanings_is_refused(imported, zone, hour):
    log = "item,click,time\na,1,2024-07-01 12:00\n"
    with pytest.raises(replay.ReplayError, match="several zones") as refusal:
        imported(log, time_zone=zone)
    assert imported(log, "hour(time)", time_zone=str(refusal.value).split()[-1]) == [(hour,)]


def test_tokens_hold_the_item_and_its_click(imported):
    both = {"item": "shown", "clicked": "shown"}
    with pytest.raises(replay.ReplayError, match="both the items and the clicks"):
        imported("id,shown\n1,a b\n", map=both)
    found = imported("id,shown\n1,N-1-0 N2-1\n", "item, clicked", map=both)
    assert found == [("N-1", False), ("N2", True)]


def test_a_flag_named_search_is_no_id(imported):
    assert imported("item,click,search\na,1,0\nb,0,0\n", "position") == [(1,), (1,)]


def test_printed_durations_become_seconds(imported):
    log = "item,click,dwell\na,1,1 days 00:01:02.5\nb,1,0:00:07\nc,1,P0DT0H2M3S\nd,0,NaT\n"
    assert imported(log, "dwell") == [(86_462.5,), (7,), (123,), (None,)]


@pytest.mark.parametrize(
    ("dates", "form"),
    [
        (("04/03/2024", "15/01/2024"), None),
        (("4 Mar 2024", "15 Jan 2024"), None),
        (("03/04/2024", "01/01/2024"), "%m/%d/%Y %H:%M"),
        (("2024-03-04", "2024-01-01"), "%y%m%d%H"),
    ],
)
def test_dates_among_item_features(imported, save, tmp_path, dates, form):
    items = save("item,published,version\na,{},1.2.10\nb,{},2.1.11\n".format(*dates), "items.csv")
    imported("item,click\na,1\n", items=items, time_format=form)
    first = replay.sql(tmp_path / "store", "FROM items").row(0)
    assert first == ("a", datetime.datetime(2024, 3, 4), "1.2.10")


def test_a_role_can_come_from_the_file_s_name(save, tmp_path):
    files = [save("item,click\na,1\n", name) for name in ("monday.csv", "tuesday.csv")]
    for file in files:  # They are alike but for their names.
        replay.import_log(file, tmp_path / "store", map={"query": "filename"}, append=True)
    assert rows_of(tmp_path / "store", "query") == [(str(file),) for file in files]
