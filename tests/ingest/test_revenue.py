"""No money is left out in silence, and the further forms of vendors' exports."""

import datetime
import json
import re
import shlex

import polars as pl
import pytest

import replay
from tests.ingest.shop_events import Event, as_lines, ga4

START = datetime.datetime(2024, 6, 1)
SHOWN, CLICK = ("Search Impression", {"items": ["a", "b"]}), ("Result Clicked", {"item_id": "b"})
SALE = ("revenue_amount", {"$productId": "b", "$price": 20})
PRODUCTS = [{"product_id": item, "sku": f"S-{item}"} for item in "ab"]
LISTED = ("Product List Viewed", {"category": "Tents", "products": PRODUCTS})
CLICKED = ("Product Clicked", {"product_id": "b", "category": "Camping"})
ORDERED = ("Order Completed", {"order_id": "o", "products": [{"sku": "S-b", "price": 20}]})


def timed(events):
    return [(str(START + datetime.timedelta(seconds=9 * n)), *e) for n, e in enumerate(events)]


def amplitude(*events):
    return [
        {"event_type": name, "event_time": time, "device_id": "v", "event_properties": properties}
        for time, name, properties in timed(events)
    ]


def segment(*events):
    return [
        {"type": "track", "event": name, "timestamp": time, "anonymousId": "v", "properties": own}
        for time, name, own in timed(events)
    ]


@pytest.fixture
def found(imported):
    def run(records, columns="revenue", name="log.jsonl", **options):
        return imported(as_lines(records), columns, name=name, **options)

    return run


@pytest.mark.parametrize(
    ("further", "revenue", "refunded"),
    [
        (("Subscribed", {"$productId": "b", "$revenue": 60}), 80, None),
        (("revenue_amount", {"$productId": "b", "$price": 0, "$revenue": 30}), 50, None),
        (("revenue_amount", SALE[1] | {"$revenueType": "refund"}), 20, -20),
        (("Purchase", SALE[1] | {"$revenueType": "sales tax"}), 20, None),
    ],
)
def test_in_amplitude_the_property_marks_revenue(found, tmp_path, further, revenue, refunded):
    assert found(amplitude(SHOWN, CLICK, SALE, further)) == [(None,), (revenue,)]
    sql = "SELECT sum(revenue) FROM orders WHERE reason = 'refund'"
    assert replay.sql(tmp_path / "store", sql).item() == refunded


def test_a_later_day_may_bring_revenue_under_a_new_name(found):
    events = amplitude(SHOWN, CLICK, SALE, ("Subscribed", {"$productId": "b", "$revenue": 60}))
    found(events[:3])
    assert found(events[3:], name="later.jsonl", append=True)[1] == (80,)


def test_revenue_beside_the_orders_is_asked_about(found):
    renewed = ("Plan Renewed", {"product_id": "b", "revenue": 60})
    events = segment(LISTED, CLICKED, ("Checkout Started", {"revenue": 20}), ORDERED, renewed)
    with pytest.raises(replay.ReplayError, match="'Plan Renewed' carry revenue") as refusal:
        found(events)
    pasted = shlex.split(re.search("--value-action.*", str(refusal.value))[0])
    assert found(events, value_actions=pasted[1::2])[1] == (80,)


@pytest.mark.parametrize("form", ["events", "batch", "warehouse"])
def test_segment_with_a_category_and_an_order_by_sku(save, tmp_path, form):
    events = segment(LISTED, CLICKED, ORDERED)
    if form == "warehouse":
        for event in events:
            own = {
                k: json.dumps(v) if k == "products" else v for k, v in event["properties"].items()
            }
            table = event["event"].lower().replace(" ", "_")
            own |= {"event": table, "event_text": event["event"], "anonymous_id": "v"}
            own |= {"id": table, "timestamp": event["timestamp"]}
            save(pl.DataFrame([own]).write_csv(), f"export/{table}.csv")
    else:
        save(as_lines([{"batch": events}] if form == "batch" else events), "export/log.jsonl")
    replay.import_log(tmp_path / "export", tmp_path / "store")
    rows = replay.sql(tmp_path / "store", "SELECT query, items, revenue FROM impressions").rows()
    assert rows == [("Tents", ["a", "b"], [None, 20])]


def test_an_order_s_products_may_have_any_name(found):
    cart = {"cart": [{"product_id": "b", "price": 30, "quantity": 2}]}
    other = {"cart": [{"product_id": "a", "price": 1, "quantity": 1}]}
    events = [SHOWN, (CLICK[0], CLICK[1] | other), ("Purchase", cart)]
    records = [
        {"event": name, "properties": {"time": 1714557600 + n, "distinct_id": "v", **own}}
        for n, (name, own) in enumerate(events)
    ]
    assert found(records) == [(None,), (60,)]


def test_metarank_counts_the_units(found):
    fields = [{"name": "count", "value": 3}, {"name": "price", "value": 20}]
    of_item = {"event": "interaction", "ranking": "r", "item": "a"}
    events = [
        {"event": "ranking", "id": "r", "items": [{"id": "a"}]},
        {**of_item, "id": "c", "type": "click"},
        {**of_item, "id": "p", "type": "purchase", "fields": fields},
    ]
    assert found(events) == [(60,)]


def visit(visitor):
    return ga4(Event("list", 5, visitor, "ab")) + ga4(Event("click", 9, visitor, "b"))


def test_a_firebase_experiment(found):
    def arm(value):
        own = {"string_value": value, "set_timestamp_micros": "1714557600000000"}
        return {"user_properties": [{"key": "firebase_exp_7", "value": own}]}

    events = [event | arm(value) for value in "01" for event in visit(f"v{value}")]
    assert found(events, "DISTINCT ON (ranker) ranker", map={"ranker": "firebase_exp_7"}) == [
        ("0",),
        ("1",),
    ]


@pytest.mark.parametrize(
    "names",
    [
        ("control", "variant_1"),
        ("control", "variant_1", "variant_2"),
        ("old_1", "new_1"),
        ("a", "b-2"),
    ],
)
@pytest.mark.parametrize("other", [False, True])
def test_an_arm_s_name_may_have_several_parts(found, names, other):
    arms = [f"ABC-rank-{name}" for name in names]
    exposed = [*enumerate(arms), *[(0, "ABC-font-a"), (1, "ABC-font-b")] * other]
    events = [e for n, arm in exposed for e in ga4(Event("exposure", 0, f"v{n}", "", arm=arm))]
    events += [event for n in range(len(arms)) for event in visit(f"v{n}")]
    rankers = found(events, "ranker", experiment="ABC-rank" if other else None)
    assert {ranker for (ranker,) in rankers} == {*arms}


def test_an_event_for_each_item_from_index_0(found):
    events = [ga4(Event("list", n, "v", item))[0] for n, item in enumerate("abc")]
    for index, event in enumerate(events):
        event["items"][0]["item_list_index"] = str(index)
    assert found(events, "item, position") == [("a", 1), ("b", 2), ("c", 3)]


def test_ga4_after_unnesting(imported):
    log = """\
user_pseudo_id,event_name,event_timestamp,item_id,item_list_name,item_list_index,price,quantity
v,view_item_list,1714557600000000,a,Tents,0,10,
v,view_item_list,1714557600000000,b,Tents,1,30,
v,select_item,1714557605000000,b,Tents,1,30,
v,purchase,1714557699000000,b,(not set),(not set),30,2
"""
    assert imported(log, "query, revenue") == [("Tents", None), ("Tents", 60)]
