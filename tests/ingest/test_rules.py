"""The rules that hold for every import: ids, arms, an item's own fields, and all revenue."""

import gzip
import io
import json
import re
import shlex
import zipfile

import polars as pl
import pytest

import replay
from replay.store.manifest import COUNTS
from tests.ingest import shop_events
from tests.ingest.shop_events import Event, amplitude, as_lines, ga4, lines, posthog, segment

SEEN = [Event("list", 0, "v", "abc"), Event("click", 5, "v", "b")]
EVENTS = """\
timestamp,event_type,user_id,impression_id,item,position
2024-05-01 10:00:00,impression,u1,i1,a,1
2024-05-01 10:00:00,impression,u1,i1,b,2
2024-05-01 10:00:05,click,u1,i1,a,
2024-05-01 10:00:06,click,u1,i1,b,
2024-05-01 11:00:00,impression,u2,i2,a,1
2024-05-01 11:00:05,click,u2,i2,a,
"""


@pytest.fixture
def ask(tmp_path):
    return lambda sql: replay.sql(tmp_path / "store", f"FROM ({sql}) ORDER BY ALL").rows()


def test_a_click_may_come_just_before_its_list_though_the_item_was_shown_days_ago(imported):
    later = 3 * 86_400
    events = [SEEN[0], Event("list", later, "v", "abc"), Event("click", later - 20, "v", "b")]
    clicked = [time.day for time, click in imported(lines(events), "time, clicked") if click]
    assert clicked == [4]


@pytest.mark.parametrize("times", [(10, 10, 17), ("", ""), (10, "")])
def test_an_event_with_a_row_for_each_item_keeps_them_all_and_once(imported, caplog, times):
    rows = [f"{second},e1,i1,{item},{n},0" for second in times for n, item in enumerate("abc")]
    log = "\n".join(["time,sent_as,impression,item,position,clicked", *rows])
    assert imported(log, "item", map={"event_id": "sent_as"}, time_format="seconds") == [
        ("a",),
        ("b",),
        ("c",),
    ]
    assert COUNTS["repeated_events"] in caplog.text


@pytest.fixture
def remedied(cli, refused):
    """Runs an import that is refused, and then again with the remedy that matches a pattern."""

    def run(pattern, *arguments):
        command = ["import", *arguments, "--store", "store"]
        message = refused(*command)
        done = cli(*command, *shlex.split(re.search(pattern, message)[0]))
        assert done.status == 0, done.err
        return message

    return run


PAID = 'SELECT "user", item, revenue FROM log WHERE revenue > 0'


@pytest.mark.parametrize("column", ["impression_id", "session_id", "list_id"])
def test_an_id_that_users_share_gives_nobody_anothers_click(imported, ask, column):
    imported(
        f"time,event_type,user_id,{column},item,position,revenue\n"
        "1700000000,impression,u1,7,a,1,\n1700000002,impression,u2,7,a,1,\n"
        "1700000005,click,u1,7,a,,\n1700000060,purchase,u1,7,a,,30\n"
        "1700000070,purchase,u2,7,a,,99\n"
    )
    assert ask('SELECT "user", clicked, revenue FROM log') == [("u1", 1, 30), ("u2", 0, None)]


def test_whole_rows_of_two_users_under_one_id_are_two_impressions(imported, ask):
    imported("impression,user,items,clicked\n7,u1,a|b,1|0\n7,u2,a|b,0|0\n")
    assert ask('SELECT "user", clicked FROM impressions') == [("u1", [1, 0]), ("u2", [0, 0])]


def test_a_click_that_names_another_users_impression_is_left_out(imported, ask, tmp_path):
    imported(EVENTS.replace("click,u2,i2", "click,u1,i2"))
    assert ask("SELECT clicked FROM log WHERE impression = 'i2'") == [(False,)]
    assert replay.inspect(tmp_path / "store")["counts"] == {"clicks_of_other_users": 1}


def test_users_that_are_written_otherwise_on_the_clicks_have_a_remedy(remedied, save, ask):
    shown = save("impression,user,items\n1,u1,a|b\n")
    remedied(r"--map clicks.user=.*", shown, "--clicks", save("impression,user,item\n1,x,b", "c"))
    assert ask("SELECT item FROM log WHERE clicked") == [("b",)]


def test_a_click_without_a_user_cannot_choose_among_users(imported, save):
    clicks = save("session_id,item,time\n7,a,1700000009\n", "clicks.csv")
    log = "session_id,user,items,time\n7,u1,a|b,1700000000\n7,u2,a|b,1700000001\n"
    with pytest.raises(replay.ReplayError, match="row 2.*several users.*clicks.user"):
        imported(log, clicks=clicks)


def test_the_second_account_on_a_browser_gets_no_click_of_the_first(imported, ask):
    first = [event._replace(user="m1") for event in SEEN]
    orders = [
        Event("order", 60 + n, "v", "b", user, 10 + n, user) for n, user in enumerate(["m1", "m2"])
    ]
    imported(lines(first + orders))
    assert ask(PAID) == [("m1", "b", 10)]


def test_two_searches_of_one_session(imported, ask):
    events = [*SEEN, Event("list", 90, "v", "xyz", "stoves"), Event("order", 99, "v", "b", "o")]
    imported(lines(events, shop_events.plain))
    assert ask("SELECT query, list_sum(revenue) FROM impressions") == [
        ("stoves", None),
        ("tents", 10),
    ]


def test_a_products_colour_is_no_ranker(imported, tmp_path):
    rows = [row for event in SEEN for row in segment(event)]
    for product in rows[0]["properties"]["products"]:
        product["variant"] = "red"
    imported(as_lines(rows))
    assert replay.inspect(tmp_path / "store")["rankers"] == {}


def test_algolias_hits_bring_no_values_and_its_pages_are_one_search(imported, save, ask):
    def search(query_id, page, items):
        hits = [{"objectID": i, "_highlightResult": {"name": {"value": i}}} for i in items]
        row = {"queryID": query_id, "userToken": "v", "query": "pot", "hits": hits}
        return row | {"page": page, "hitsPerPage": 2, "timestamp": 1717236000000 + 9_000 * page}

    event = {"userToken": "v", "timestamp": 1717236020000, "queryID": "2", "objectIDs": ["c"]}
    order = event | {"eventType": "conversion", "eventSubtype": "purchase", "value": 30}
    events = save(as_lines([event | {"eventType": "click"}, order]), "events.jsonl")
    imported(as_lines([search("1", 0, "ab"), search("2", 1, "cd")]), clicks=events)
    assert ask("SELECT items, revenue FROM impressions") == [([*"abcd"], [None, None, 30, None])]


def retail(kind, visitor, second, items, **more):
    details = [{"product": {"id": item}} for item in items]
    time = f"2024-06-01T10:00:{second:02}Z"
    return {
        "eventType": kind,
        "visitorId": visitor,
        "eventTime": time,
        "productDetails": details,
    } | more


def test_google_retail(remedied, save, ask):
    arms = {"experimentIds": ["banner-on", "rank-old"], "pageCategories": ["Home > Pots"]}
    rows = [
        retail("category-page-view", "v", 0, "ab", attributionToken="1", **arms),
        retail("category-page-view", "v", 9, "cd", attributionToken="2", offset=2, **arms),
        retail("detail-page-view", "v", 15, "d", attributionToken="2"),
    ]
    assert "'banner-on', 'rank-old'" in remedied(r"--experiment \S+", save(as_lines(rows)))
    found = ask("SELECT ranker, query, position FROM log WHERE clicked")
    assert found == [("banner-on", "Home > Pots", 4)]


def test_two_showings_in_one_batch_of_ga4(imported, ask):
    events = [SEEN[0], SEEN[0]._replace(items="cab"), SEEN[1]]
    imported(as_lines(ga4(event)[0] | {"batch_event_index": n} for n, event in enumerate(events)))
    assert ask("SELECT items[1], list_bool_or(clicked) FROM impressions") == [("a", 0), ("c", 1)]


def test_ga4_with_two_colours_two_sizes_names_alone_and_a_search(imported, ask):
    events = [Event("list", 2, "v", "abb"), SEEN[1], Event("order", 60, "v", "bb", "o", 20)]
    rows = [ga4(event)[0] for event in events]
    for row, variants in zip(rows, (["", "red", "blue"], ["blue"], "SM"), strict=True):
        for item, variant in zip(row["items"], variants, strict=True):
            item |= {"item_name": item["item_id"], "item_id": "(not set)", "item_variant": variant}
    imported(as_lines(ga4(Event("view_search_results", 1, "v", ""), search_term="pot") + rows))
    found = ask("SELECT query, items, revenue FROM impressions")
    assert found == [("pot", ["a", "b (red)", "b (blue)"], [None, None, 40])]


@pytest.mark.parametrize("order", [1, -1])
def test_one_float_among_long_ids(imported, ask, order):
    users = [9007199254740993001, 9007199254740993002, 12.0][::order]
    imported(as_lines({"user": user, "items": ["a"], "clicked": [1]} for user in users))
    assert ask('SELECT "user" FROM log') == [("12",), *((str(u),) for u in sorted(users)[1:])]


def test_a_zip_of_hourly_files(imported, ask, refused, save):
    def zipped(*texts):
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for hour, text in enumerate(texts):
                archive.writestr(f"1/1_2024-06-01_{hour}#0.json.gz", gzip.compress(text.encode()))
        return content.getvalue()

    hours = [lines([event], amplitude) for event in SEEN]
    imported(zipped(*hours), name="hours.zip")
    assert ask("SELECT item FROM log WHERE clicked") == [("b",)]
    cut = save(zipped(hours[0], hours[1] + '\n{"event'), "cut.zip")
    assert "cut.zip/1/1_2024-06-01_1#0.json.gz, row 2" in refused("import", cut, "--store", "s")


def test_properties_as_json_text(imported, ask):
    rows = [row for event in [*SEEN, Event("order", 9, "v", "b", "o")] for row in posthog(event)]
    imported(
        pl.DataFrame([r | {"properties": json.dumps(r["properties"])} for r in rows]).write_csv()
    )
    assert ask(PAID) == [("v", "b", 10)]


@pytest.mark.parametrize("layout", ["segment", "amplitude", "mixpanel", "posthog"])
def test_an_event_that_is_sent_again_counts_once(imported, ask, layout):
    events = [*SEEN, Event("order", 60, "v", "b", None, 30)]
    events = [event._replace(id=str(n)) for n, event in enumerate(events)]
    later = 0 if layout == "mixpanel" else 2  # There, a repeat has the same time too.
    again = [event._replace(second=event.second + later) for event in events]
    imported(lines(events + again, getattr(shop_events, layout)))
    assert ask("SELECT revenue FROM impressions") == [([None, 30, None],)]
    assert ask("SELECT revenue, reason FROM orders") == [(30, "repeated"), (30, None)]


def test_a_discount_on_an_order_from_the_server(imported, save, ask):
    imported(lines([event._replace(user="u") for event in SEEN], segment))
    (order,) = segment(Event("order", 60, None, "bz", "o", 10, "u"))
    del order["anonymousId"]
    order["properties"]["products"][0]["price"] = 30
    order["properties"] |= {"subtotal": 20, "total": 26}
    imported(save(as_lines([order]), "orders.jsonl"), append=True)
    assert ask("SELECT item, revenue, reason FROM orders") == [
        ("b", 15, None),
        ("z", 5, "not clicked"),
    ]


def test_all_revenue_is_accounted_for(cli, save, ask):
    orders = """\
order_id,customer_id,created_at,sku,quantity,price,status
1,u1,2024-05-01,a,2,45,paid
1,u1,2024-05-02,a,2,45,shipped
2,u1,2024-05-01 10:09,z,1,6,paid
3,u2,2024-05-20 09:00,a,1,4,paid
4,u2,2024-05-01 12:00,a,1,70,cancelled
1,u1,2024-05-09 08:00,a,1,-45,paid
"""
    done = cli("import", save(EVENTS), "--orders", save(orders, "orders.csv"), "--store", "store")
    assert ask(PAID) == [("u1", "a", 90)]
    assert ask("SELECT revenue, reason FROM orders") == [
        *((-45, "refund"), (4, "late"), (6, "not clicked")),
        *((70, "failed"), (90, "repeated"), (90, None)),
    ]
    assert "(90 of 100)" in done.out
    assert re.search(r"\. .* 90 .* 70 .* 45 ", done.out)


@pytest.mark.parametrize(
    ("header", "rows", "paid"),
    [
        ("sku,size,price", ["a,S,20", "a,M,20"], [40]),
        ("sku,price,order_total", ["a,30,20", "b,10,20"], [15, 5]),
        ("sku,quantity,total", ["a,3,20", "b,1,20"], [15, 5]),
        ("sku,total", ["a,15", "b,5"], [15, 5]),
        ("total", ["20"], []),
    ],
)
def test_what_a_line_of_a_table_of_orders_is_worth(imported, save, ask, header, rows, paid):
    table = [f"order_id,customer_id,created_at,{header}", *(f"1,u1,2024-05-02,{r}" for r in rows)]
    imported(EVENTS, orders=save("\n".join(table), "orders.csv"))
    assert [revenue for *_, revenue in ask(PAID)] == paid
    assert ask("SELECT sum(revenue) FROM orders") == [(sum(paid) or 20,)]


def test_a_row_of_totals_is_no_order(imported, save):
    orders = save("order,customer,order_date,sku,price\n1,u1,2024-05-02,a,5\n,,,,5\n", "o.csv")
    with pytest.raises(replay.ReplayError, match="o.csv, row 3"):
        imported(EVENTS, orders=orders)


def test_orders_beside_a_log_of_whole_rows(remedied, save, ask):
    log = save("user_id,time,items,clicked,revenue\nu,2024-05-01 10:00,a|b,0|1,0|7\n")
    orders = save("customer_id,created_at,sku,price\nu,2024-05-01,b,9.5\n", "orders.csv")
    assert "count twice" in remedied("--map value=", log, "--orders", orders)
    assert ask(PAID) == [("u", "b", 9.5)]


def test_purchases_with_a_price_or_a_date_alone(imported, save, ask):
    imported(EVENTS)
    orders = "timestamp,event_type,user_id,order_id,item,price\n2024-05-01,purchase,u1,o1,a,9.5\n"
    imported(save(orders, "orders.csv"), append=True)
    assert ask(PAID) == [("u1", "a", 9.5)]


def test_a_refund_without_an_amount_takes_back_the_whole_order(imported, ask):
    events = [Event("order", 60, "v", "bc", "o"), Event("refund", 999, None, "", "o")]
    imported(lines(SEEN + events))
    assert ask("SELECT \"user\", revenue FROM orders WHERE reason = 'refund'") == [("v", -20)]


@pytest.mark.parametrize("layout", ["ga4", "segment", "amplitude", "mixpanel", "posthog"])
def test_two_flags_are_refused_and_either_can_be_chosen(imported, ask, layout):
    flags = [Event("exposure", 0, "v", "", name, arm=f"{name}-1") for name in ("rank", "banner")]
    log = lines(flags + SEEN, getattr(shop_events, layout))
    with pytest.raises(replay.ReplayError, match="'banner', 'rank'.*--experiment"):
        imported(log)
    with pytest.raises(replay.ReplayError, match="Did you mean 'rank'"):
        imported(log, experiment="rnak")
    assert {*imported(log, "ranker", experiment="rank")} == {("rank-1",)}


@pytest.mark.parametrize(
    ("arms", "phrase"),
    [
        ("u1,new\nu2,new\nu2,old\n", "row 4: user 'u2' is in the arms 'new' and 'old' at once"),
        ("u1,old\nu2,OLD\n", "row 3: the arms 'OLD' and 'old' differ only in case"),
    ],
)
def test_a_damaged_table_of_arms_is_refused(imported, save, arms, phrase):
    with pytest.raises(replay.ReplayError, match=phrase):
        imported(EVENTS, assignments=save("user_id,variant\n" + arms, "arms.csv"))


def test_a_corrected_table_of_arms_cannot_be_appended(imported, save):
    imported(EVENTS, assignments=save("user_id,variant\nu1,new\nu2,old\n", "arms.csv"))
    with pytest.raises(replay.ReplayError, match="at once.*new store"):
        imported([], assignments=save("user_id,variant\nu1,old\n", "arms.csv"), append=True)


def test_a_few_users_in_two_arms_are_left_out_and_counted(imported, save, ask, tmp_path):
    arms = "user_id,variant\nu2,new\n" + "".join(f"u{n},old\n" for n in range(200))
    imported(EVENTS, assignments=save(arms, "arms.csv"))
    assert ask("SELECT ranker FROM impressions") == [("old",), (None,)]
    assert replay.inspect(tmp_path / "store")["counts"] == {"users_in_two_arms": 1}


def test_an_arm_belongs_to_its_browser(imported, ask):
    events = [Event("exposure", n, f"b{n}", "", user="m1", arm=f"rank-{n}") for n in (0, 1)]
    events += [Event("list", 200, f"b{n}", "ab", user="m1") for n in (0, 1)]
    imported(lines([*events, Event("list", 9_000, "b0", "ab", user="m2")]))
    found = ask('SELECT "user", ranker FROM impressions')
    assert found == [("m1", "rank-0"), ("m1", "rank-1"), ("m2", "rank-0")]


def arms_with(column):
    return f"user_id,variant,{column}\nu1,x,2024-05-03T10:00:00Z\nu2,y,2024-05-01\n"


def test_the_time_of_an_assignment_is_known_by_its_name(imported, save):
    arms = save(arms_with("first_exposure_utc"), "arms.csv")
    assert imported(EVENTS, "ranker", assignments=arms)[0] == (None,)


@pytest.mark.parametrize(("column", "ranker"), [("signup", None), ("$", "x")])
def test_any_other_time_beside_the_arms_is_asked_about(remedied, save, ask, column, ranker):
    arms = save(arms_with("signup"), "arms.csv")
    remedied(f"--map assignments.time={column}", save(EVENTS), "--assignments", arms)
    assert ask("SELECT ranker FROM impressions WHERE \"user\" = 'u1'") == [(ranker,)]


def test_events_in_local_time_are_noticed(remedied, save, ask):
    arms = "user_id,variant,assigned_at\nu1,new,2024-05-01T15:00:01Z\nu2,old,2024-05-01 15:59:58\n"
    message = remedied(r"--time-zone=\S+", save(EVENTS), "--assignments", save(arms, "arms.csv"))
    assert "5 hours before" in message
    assert ask("SELECT ranker, hour(time) FROM impressions") == [("new", 15), ("old", 16)]


def test_a_named_zone_holds_only_for_times_without_one(imported):
    times = ["2024-07-01 09:00", "2024-07-01T09:00:00Z", "1719824400"]
    log = "item,clicked,time\n" + "".join(f"a,0,{time}\n" for time in times)
    assert imported(log, "hour(time)", time_zone="Asia/Tokyo") == [(0,), (9,), (9,)]


GUESTS = "user_id,{},items,clicked\n,d,a,1\nu,e,a,1\n"


def test_a_guests_id_is_known_by_its_name(imported):
    assert imported(GUESTS.format("device_id"), '"user"')[0] == ("d",)


@pytest.mark.parametrize(("column", "user"), [("install_id", "d"), ("$", None)])
def test_any_other_id_of_a_guest_is_asked_about(remedied, save, ask, column, user):
    remedied(f"--map visitor={column}", save(GUESTS.format("install_id")))
    assert set(ask('SELECT "user" FROM impressions')) == {(user,), ("u",)}


def records(trial="spring", count=3):
    trial = replay.Trial(trial, ["old", "new"])
    lists = {"old": ["a", "b"], "new": ["b", "a"]}
    return [trial.show(lists, n, f"u{n}", time=1_700_000_000 + n).record for n in range(count)]


CLICK = pl.DataFrame({"impression": [0], "item": ["a"]})


def test_a_request_that_was_retried_is_kept_once(imported, ask, tmp_path):
    imported(as_lines([*records(), records()[0] | {"time": 1_700_000_001}]), clicks=CLICK)
    assert ask("SELECT count(*), sum(list_sum(clicked)) FROM impressions") == [(3, 1)]
    assert replay.inspect(tmp_path / "store")["counts"] == {"repeated_events": 1}


def test_one_of_two_trials(imported):
    log = as_lines(records() + records("summer"))
    assert imported(log, "trial", clicks=CLICK, experiment="summer") == [("summer",)] * 6


@pytest.mark.parametrize("tail", ['\n{"format": 2, "tri', "\n" + "\0" * 99, None])
def test_what_a_killed_worker_leaves(remedied, save, tmp_path, tail):
    save(as_lines(records()) + (tail or ""), "log/1.jsonl")
    if tail is None:
        save("", "log/2.jsonl")
    remedied("--skip-damaged", "log", "--clicks", save(CLICK.write_csv(), "clicks.csv"))
    found = replay.inspect(tmp_path / "store")
    assert (found["impressions"], found["counts"]) == (3, {"damaged_lines": 1})


def test_a_value_that_compare_could_not_sum_is_refused(imported):
    with pytest.raises(replay.ReplayError, match="row 2.*below 1e\\+23"):
        imported("item,clicked,value\na,1,1e27\n")


def test_kept_columns_are_text_or_numbers_and_are_kept_on_an_append(imported, save, ask):
    log = "impression,items,clicked,Device,zip,latency_ms\n1,a|b,0|1,phone,01234,83\n"
    imported(log, keep=["device", "zip", "latency_ms"])
    imported(save(log.replace("\n1,", "\n2,").replace("83", ""), "2.csv"), append=True)
    found = ask("SELECT device, zip, latency_ms FROM impressions")
    assert found == [("phone", "01234", 83), ("phone", "01234", None)]


@pytest.mark.parametrize(
    ("case", "found"),
    [
        ("exports/segment-shared-list-id.jsonl", [("v1", "b", 20)]),
        ("exports/amplitude-one-session-id.jsonl", [("u2", "b", 30)]),
        ("exports/posthog-two-searches.jsonl", [("d1", "b", 30)]),
        ("exports/ga4-two-sizes.jsonl", [("1.1", "b", 40)]),
        ("exports/mixpanel-sent-twice.jsonl", [("u1", "b", 30)]),
        ("exports/segment-discount.jsonl", [("v1", "b", 15)]),
        ("exports/segment-server-*", [("u1", "b", 30)]),
        ("orders/negative-refunds.csv", [(f"u{n}", "b", 50) for n in (1, 2, 3)]),
        ("people/ga4-two-browsers.jsonl", [("m1", "b", 30)]),
    ],
)
def test_the_shared_cases(imported, public, ask, case, found):
    imported(public("../cases") / case)
    assert ask(PAID) == found
