"""Revenue from a shop's events: orders, guests, lists, arms, and a log that grows day by day."""

import re
import shlex

import pytest

import replay
from tests.ingest.shop_events import Event, as_lines, ga4, lines, segment, ubi
from tests.support import contents

DAY = 86_400
SEEN = [Event("list", 0, "v", "abc"), Event("click", 5, "v", "b")]
TABLE = """\
event_type,request_id,user_id,timestamp,position,item_id,revenue
impression,1,u,2024-05-01T10:00:00,1,a,
impression,1,u,2024-05-01T10:00:00,2,b,
click,1,u,2024-05-01T10:00:05,2,b,
"""


def row(action, value, item="b", minute=1):
    return f"{action},1,u,2024-05-01T10:0{minute}:00,,{item},{value}\n"


@pytest.fixture
def earned(imported):
    """Imports a log, and gives the query, item and value of each click."""

    def run(log, metric="revenue", **options):
        found = imported(log, f"query, item, {metric}", **options)
        return sorted(click for click in found if click[2] is not None)

    return run


@pytest.mark.parametrize("form", [ga4, segment])
def test_an_order_that_is_sent_twice_counts_once(earned, form):
    orders = [
        Event("order", second, "v", "b", name)
        for second, name in ((60, "T1"), (95, "T1"), (99, "T2"))
    ]
    assert earned(lines(SEEN + orders, form)) == [("tents", "b", 20)]


@pytest.mark.parametrize("form", [ga4, segment])
def test_two_lines_of_one_price_both_count(earned, form):
    events = [*SEEN, Event("click", 9, "v", "a"), Event("order", 60, "v", "ab", "T1")]
    assert earned(lines(events, form)) == [("tents", "a", 10), ("tents", "b", 10)]


@pytest.mark.parametrize(
    "state", ["purchase_failed", "order_shipped", "order_returned", "add_to_cart"]
)
def test_other_states_of_an_order_do_not_count(earned, state):
    assert earned(TABLE + row("purchase", 30) + row(state, 30, minute=2)) == [("all", "b", 30)]


def test_two_states_that_could_each_be_the_order_need_a_choice(earned):
    log = TABLE + row("purchase", 30) + row("order_paid", 30, minute=2)
    with pytest.raises(replay.ReplayError, match="--value-action"):
        earned(log)
    assert earned(log, value_actions="purchase") == [("all", "b", 30)]


def test_currencies_are_not_added_up(earned):
    orders = [
        Event("order", 60, "v", "b", "1", 20),
        Event("order", 70, "v", "b", "2", 3400, currency="JPY"),
    ]
    with pytest.raises(replay.ReplayError, match="'EUR', 'JPY'"):
        earned(lines(SEEN + orders))
    rows = [one for event in SEEN + orders for one in ga4(event)]
    for order, dollars in zip(rows[2:], (21.5, 21.75), strict=True):
        order["items"][0]["price_in_usd"] = dollars
    assert earned(as_lines(rows)) == [("tents", "b", 43.25)]


def test_a_guest_who_signs_in_to_buy_is_one_user(imported):
    other = [
        Event("list", 0, "w", "abc"),
        Event("click", 5, "w", "a"),
        Event("order", 9, "w", "a", "2", 7),
    ]
    log = lines(
        [
            *SEEN,
            Event("order", 60, "phone", "b", "1", user="u"),
            Event("login", 30, "v", "", user="u"),
            *other,
        ]
    )
    found = imported(log, '"user", revenue')
    assert {click for click in found if click[1]} == {("u", 10), ("w", 7)}


def test_orders_that_match_no_click(imported, save, cli):
    variant = Event("order", 60, "v", ["b-red"], "1", 30)
    with pytest.raises(replay.ReplayError, match="'b-red'.*'v'.*'b'.*--map value="):
        imported(lines([*SEEN, variant]))
    assert cli("import", "log.csv", "--store", "clicks", "--map", "value=").status == 0
    late = Event("order", 9 * DAY, "v", "b", "3", 60)
    log = save(lines([*SEEN, variant, Event("order", 70, "v", "b", "2"), late]))
    out = cli("import", log, "--store", "some").out
    assert re.search(r"10%.*\(10 of 100\).*30%.*60%.*7d", out)
    assert "(70 of 100)" in cli("import", log, "--store", "wide", "--order-window", "2w").out


def test_algolia(earned, save):
    searches = as_lines(
        {"queryID": q, "userToken": "v", "query": text, "hits": [*hits]}
        for q, text, hits in (("1", "pot", "ab"), ("2", "mug", "mn"))
    )
    base = {"userToken": "v", "timestamp": 1717236005000}
    events = [
        base | {"eventType": "click", "queryID": q, "objectIDs": [item]} for q, item in ("1b", "2m")
    ]
    bought = [{"queryID": "1", "price": "30"}, {"queryID": "2", "price": "4", "quantity": 2}]
    for subtype in ("addToCart", "purchase"):
        events.append(
            base
            | {
                "eventType": "conversion",
                "eventSubtype": subtype,
                "objectIDs": ["b", "m"],
                "objectData": bought,
            }
        )
    assert earned(searches, clicks=save(as_lines(events), "events.jsonl")) == [
        ("mug", "m", 8),
        ("pot", "b", 30),
    ]


@pytest.mark.parametrize(
    "order", [[{"item_id": ["a", "b"]}], [{"item_id": ["a"]}, {"item_id": ["b"]}]]
)
def test_one_total_is_shared_between_an_orders_items(imported, save, order):
    events = [{"action": "click", "request_id": 1, "item_id": ["b"]}]
    events += [
        {"action": "purchase", "request_id": 1, "order_id": "o", "order_value": 26} | line
        for line in order
    ]
    if len(order) > 1:
        events = [event | {"item_id": event["item_id"][0]} for event in events]
    found = imported(
        "request_id,items\n1,a|b\n", "order_value", clicks=save(as_lines(events), "e.jsonl")
    )
    assert found == [(None,), (13,)]


@pytest.mark.parametrize(("missing", "filled"), [("mean", 30), ("zero", 0)])
def test_an_order_without_a_value(earned, missing, filled):
    log = (
        TABLE + row("click", "", "a") + row("purchase", 30, minute=2) + row("purchase", "", "a", 2)
    )
    with pytest.raises(replay.ReplayError, match="row 7.*--missing zero"):
        earned(log)
    assert earned(log, missing=missing) == [("all", "a", filled), ("all", "b", 30)]


def test_zeros_on_the_other_rows(earned):
    assert earned(TABLE.removesuffix("\n") + "0.00\n" + row("checkout", "30.00")) == [
        ("all", "b", 30)
    ]


def test_a_click_goes_to_the_list_that_it_names_or_to_none(earned):
    lists = [
        Event("list", 0, "v", "abc"),
        Event("list", 0, "v", "xby", "also"),
        Event("list", 3 * DAY, "v", "y", "promo"),
    ]
    clicks = [
        Event("click", 5, "v", "b"),
        Event("click", 6, "v", "y", "promo"),
        Event("click", 7, "v", "x", None),
    ]
    stale = Event("click", 2 * DAY, "v", "a")
    order = Event("order", 60, "v", "b", "1")
    assert earned(lines([*lists, *clicks, stale, order])) == [("also", "x", 0), ("tents", "b", 10)]


def test_lists_without_a_user_are_left_out_and_counted(save, tmp_path):
    log = save(lines([*SEEN, Event("list", 7, None, "ab")]))
    done = replay.import_log(log, tmp_path / "store")
    assert (done.added, done.counts) == (1, {"events_without_user": 1})


@pytest.mark.parametrize("where", ["event", "mapped event", "table", "second file"])
def test_the_arm_may_be_logged_apart_and_idle_users_count(save, tmp_path, where):
    arms = {"v": "old", "w": "new", "idle": "new"}
    rows = [one for event in [*SEEN, Event("list", 0, "w", "ab")] for one in ga4(event)]
    key, options = "group_name" if where == "mapped event" else "variation_id", {}
    table = save(
        "user_pseudo_id,variant\n" + "".join(f"{u},{arm}\n" for u, arm in arms.items()), "arms.csv"
    )
    if where.endswith("event"):
        rows += [
            ga4(Event("experiment_impression", 1, u, ""), **{key: arm})[0]
            for u, arm in arms.items()
        ]
    files = [save(as_lines(rows)), *([table] if where == "second file" else [])]
    options = {"mapped event": {"map": {"ranker": key}}, "table": {"assignments": table}}.get(
        where, {}
    )
    replay.import_log(files, tmp_path / "store", **options)
    assert replay.compare(tmp_path / "store").summary["rankers"] == {
        "new": {"impressions": 1, "units": 2},
        "old": {"impressions": 1, "units": 1},
    }


def test_assignments_apply_to_a_plain_log_too(imported, save):
    arms = save("user_id,variant,assigned_at\nu,new,2024-05-02\n", "arms.csv")
    log = "user_id,date,item,clicked\nu,2024-05-01,a,1\nu,2024-05-03,a,0\n"
    assert imported(log, "ranker", assignments=arms) == [(None,), ("new",)]


@pytest.mark.parametrize("rows", [",new\n,old\n", "u,\n", "u,\n,new\n"])
def test_assignments_that_assign_nobody_are_refused(imported, save, rows):
    arms = save("user_id,variant\n" + rows, "arms.csv")
    with pytest.raises(replay.ReplayError, match=r"arms\.csv assigns nobody"):
        imported("user_id,item,clicked\nu,a,1\n", assignments=arms)


def test_what_is_saved_from_a_damaged_store_has_its_idle_users(imported, save, cli, refused):
    arms = save("user_id,variant\nu,old\nv,new\nidle,new\n", "arms.csv")
    imported("user_id,item,clicked\nu,a,1\nv,a,0\n", assignments=arms)
    save("{", "store/manifest.json")
    assert cli(*shlex.split(refused("inspect", "store").splitlines()[-1])[1:]).status == 0
    assert replay.compare("store-recovered").summary["rankers"] == {
        "new": {"impressions": 1, "units": 2},
        "old": {"impressions": 1, "units": 1},
    }


def test_no_remedy_counts_a_replaced_impression_twice(imported, save, refused):
    imported(save(lines([*SEEN, Event("order", 60, "v", "b", "1")]), "1.jsonl"))
    imported(save(lines([Event("order", DAY, "v", "b", "2")]), "2.jsonl"), append=True)
    save("{", "store/manifest.json")
    assert refused("inspect", "store").endswith("import the log again into a new folder.\n")


def test_two_experiments_are_refused_with_a_remedy(save, cli, refused):
    rows = [one for event in SEEN for one in ga4(event)]
    rows += [
        ga4(Event("experiment_viewed", 0, "v", ""), experiment_id=e, variation_id=e + "1")[0]
        for e in "xy"
    ]
    command = ["import", save(as_lines(rows)), "--store", "store"]
    remedy = shlex.split(re.search(r"'x', 'y'.*(--experiment .*)", refused(*command))[1])
    assert cli(*command, *remedy).status == 0
    assert replay.sql("store", "SELECT ranker FROM impressions").item() == "x1"


def test_a_map_is_never_ignored(imported):
    rows = [*ga4(SEEN[0]), *ga4(SEEN[1], colour="red")]
    with pytest.raises(replay.ReplayError, match="--map segment=colour"):
        imported(as_lines(rows), map={"segment": "colour"})


def test_a_session_with_two_showings_of_one_item(imported):
    log = "session_id,timestamp,item,clicked\ns,2024-05-01T10:00,a,0\ns,2024-05-01T15:00,a,1\n"
    assert imported(log, "clicked") == [(False,), (True,)]


def test_clicks_that_carry_their_list(earned, caplog):
    log = "USER_ID,ITEM_ID,TIMESTAMP,EVENT_TYPE,EVENT_VALUE,IMPRESSION\n"
    log += "u,y,1717236000,click,4,x|y\nw,x,1717236100,click,9,x|y\n"
    assert earned(log, "event_value") == [("all", "x", 9), ("all", "y", 4)]
    assert "WARNING" in caplog.text


def test_a_late_order_reaches_its_click_and_no_stored_file_changes(save, tmp_path):
    store = replay.import_log(save(lines(SEEN), "1.jsonl"), tmp_path / "store").store
    before = {
        name: content for name, content in contents(store).items() if name.endswith("parquet")
    }
    second = save(lines([Event("order", DAY, "v", "b", "1")]), "2.jsonl")
    assert replay.import_log(second, store, append=True).added == 0
    replay.import_log(
        save(lines([Event("list", 2 * DAY, "w", "ab")]), "3.jsonl"), store, append=True
    )
    assert contents(store).items() >= before.items()
    assert replay.sql(store, "SELECT count(*), sum(revenue) FROM log").row(0) == (5, 10)
    assert replay.inspect(store)["impressions"] == 2
    assert replay.import_log(tmp_path / "1.jsonl", store, append=True).is_repeat


def test_ubi_takes_late_orders_day_by_day(imported, save):
    seen = [event._replace(search="s") for event in SEEN]
    imported(save(lines(seen, ubi), "1.jsonl"))
    order = Event("order", DAY, "v", "b", "o1", user="u")
    found = imported(save(lines([order] * 2, ubi), "2.jsonl"), '"user", revenue', append=True)
    assert found == [("u", None), ("u", 10), ("u", None)]


@pytest.mark.parametrize(
    ("case", "values"),
    [
        ("orders/ga4-sent-twice.jsonl", [20]),
        ("orders/later-states.csv", [30]),
        ("orders/failed.csv", [30]),
        ("orders/ga4-currencies.jsonl", [21.5, 21.7]),
        ("orders/ga4-guest.jsonl", [20, 30]),
        ("orders/segment.jsonl", [15, 20]),
        ("orders/one-total.jsonl", [13]),
        ("orders/zero-with-decimals.csv", [30]),
        ("lists/ga4-click-names-list.jsonl", [20]),
        ("lists/ga4-one-timestamp.jsonl", [20]),
    ],
)
def test_the_shared_cases(earned, public, case, values):
    assert sorted(value for *_, value in earned(public(f"../cases/{case}"))) == values
