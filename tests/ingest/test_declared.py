"""An event's kind is declared, and an event without one is not read."""

import json
import re
import shlex
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from tests.ingest import shop_events
from tests.ingest.shop_events import Event, amplitude, as_lines, ga4, mixpanel, posthog, segment

SHOP = [
    Event("exposure", 0, "v", "", "rank", arm="rank-old"),
    Event("exposure", 0, "w", "", "rank", arm="rank-new"),
    Event("list", 1, "v", "abc"),
    Event("list", 2, "w", "cba"),
    Event("click", 5, "v", "b"),
    Event("order", 60, "v", "b", "o1", 20),
]
STORED = [("v", "rank-old", [None, 20, None]), ("w", "rank-new", [None, None, None])]
#: By vendor, the key of an event's name and that of its properties.
KEYS = {
    "ga4": ("event_name", "event_params"),
    "segment": ("event", "properties"),
    "amplitude": ("event_type", "event_properties"),
    "mixpanel": ("event", "properties"),
    "posthog": ("event", "properties"),
}


def rows(form, events=SHOP):
    return [row for event in events for row in form(event)]


def other(form, name, second=30, visitor="v", **properties):
    (row,), (named, holder) = form(Event("click", second, visitor, "z")), KEYS[form.__name__]
    if form is ga4:
        own = [{"key": key, "value": {"string_value": v}} for key, v in properties.items()]
        return row | {named: name, holder: own, "items": []}
    own = {
        key: v for key, v in row[holder].items() if key[0] == "$" or key in ("time", "distinct_id")
    }
    return row | {named: name, holder: own | properties}


def stored(records, **options):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "log.jsonl")).write_text(as_lines(records))
        store = replay.import_log(file, Path(folder, "store"), **options).store
        return replay.sql(
            store, 'SELECT "user", ranker, revenue FROM impressions ORDER BY 1, time'
        ).rows()


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 10**20) | st.floats(-9, 9) | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)
TEMPTING = [
    "products",
    "items",
    "value",
    "revenue",
    "variant",
    "Source",
    "source",
    "query",
    "price",
]
NAMES = st.text("abc $'\"é", max_size=5) | st.sampled_from(["$web_vitals", "Cart Shared", "scroll"])
OTHERS = st.tuples(
    NAMES, st.dictionaries(st.sampled_from(TEMPTING) | st.text("aA.~/' ", max_size=3), JSON)
)


@pytest.mark.slow
@pytest.mark.parametrize("vendor", KEYS)
@settings(max_examples=4)
@given(others=st.lists(OTHERS, min_size=4, max_size=8))
def test_unrelated_events_do_not_change_the_store(vendor, others):
    form = getattr(shop_events, vendor)
    if vendor == "segment":  # Its spec keeps that name for revenue, so the import would ask.
        others = [(name, own | {"revenue": None}) for name, own in others]
    noise = [other(form, name, **properties) for name, properties in others]
    assert stored([*noise[:2], *rows(form), *noise[2:]]) == STORED


def as_posthog_spec(event):
    """PostHog's own names for a shop's events are Segment's."""
    (row,), (shop,) = posthog(event), segment(event)
    if event.kind != "exposure":
        row |= {
            "event": shop["event"],
            "properties": shop["properties"] | {"$device_id": event.visitor},
        }
    return [row]


@pytest.mark.parametrize(
    ("name", "properties"),
    [
        ("$rageclick", {"product_id": "a"}),
        ("Promotion Clicked", {"product_id": "a", "position": 1}),
        ("$web_vitals", {"$web_vitals_LCP_value": 900, "value": 1234.5}),
        ("Cart Shared", {"products": 3, "Source": 1, "source": "x"}),
    ],
)
def test_a_word_in_a_name_gives_no_role(name, properties):
    assert stored([*rows(as_posthog_spec), other(posthog, name, **properties)]) == STORED


def test_a_search_gives_the_next_list_its_query_and_a_click_may_come_from_the_next_page(imported):
    records = [other(posthog, "Products Searched", 0.5, query="red"), *rows(as_posthog_spec)]
    for page, row in enumerate(records):
        row["properties"]["$pageview_id"] = f"page {page}"
    assert ("red", "b", True) in imported(as_lines(records), "query, item, clicked")


def test_properties_as_json_text_with_an_empty_cell(imported):
    table = [row | {"properties": json.dumps(row["properties"])} for row in rows(as_posthog_spec)]
    table.append(table[0] | {"event": "$pageleave", "properties": ""})
    assert ("b", 20) in imported(pl.DataFrame(table).drop("uuid"), "item, revenue")


def test_posthogs_exposures_and_a_flag_that_is_off():
    records = rows(posthog, [*SHOP, Event("exposure", 0, "x", "", "rank", arm=False)])
    records[0]["event"] = "$experiment_exposure"
    records += posthog(Event("list", 3, "x", "a"))
    assert stored(records) == [*STORED, ("x", None, [None])]


@pytest.mark.parametrize(
    ("form", "merge"),
    [
        (posthog, other(posthog, "$create_alias", alias="u")),
        (mixpanel, other(mixpanel, "$merge", **{"$distinct_ids": ["$device:v", "u"]})),
        (
            segment,
            {
                "type": "alias",
                "previousId": "v",
                "userId": "u",
                "timestamp": "2024-06-01T00:00:30Z",
            },
        ),
    ],
)
def test_an_order_under_a_merged_id_reaches_its_click(form, merge):
    order = form(Event("order", 60, None, "b", "o1", 20, user="u"))
    assert stored([*rows(form, SHOP[:-1]), merge, *order])[0] == ("u", *STORED[0][1:])


def test_an_assignment_beside_another_flag_is_asked_about():
    assigned = [
        other(amplitude, "[Experiment] Assignment", 0, visitor, **{"rank.variant": arm})
        for visitor, arm, _ in STORED
    ]
    banner = amplitude(Event("exposure", 0, "v", "", "banner", arm="red"))
    records = [*assigned, *banner, *rows(amplitude, SHOP[2:])]
    with pytest.raises(replay.ReplayError, match="'banner', 'rank'"):
        stored(records)
    assert stored(records, experiment="rank") == STORED


def test_an_exposure_without_a_variant_ends_the_arm():
    later = [Event("exposure", 4000, "w", "", "rank"), Event("list", 4001, "w", "a")]
    assert stored(rows(amplitude, SHOP + later)) == [*STORED, ("w", None, [None])]


def test_amplitudes_price_and_quantity():
    order = other(
        amplitude, "revenue_amount", 60, **{"$price": 10, "$quantity": 2, "$productId": "b"}
    )
    assert stored([*rows(amplitude, SHOP[:-1]), order]) == STORED


@pytest.mark.parametrize(
    "arms", [lambda arm: [arm, "banner-red"], lambda arm: {"rank": arm, "banner": "red"}]
)
def test_arms_as_a_list_or_an_object_get_a_remedy_that_works(arms):
    exposures = [
        other(mixpanel, "$experiment_started", 0, v, Experiments=arms(arm)) for v, arm, _ in STORED
    ]
    records = exposures + rows(mixpanel, SHOP[2:])
    with pytest.raises(replay.ReplayError, match="--map ranker=") as refusal:
        stored(records, experiment="rank")
    column = re.search(r"ranker=(\S+)", str(refusal.value))[1]
    assert stored(records, experiment="rank", map={"ranker": column}) == STORED


def test_mixpanels_id_at_another_time_is_another_event():
    lists = [Event("list", second, "w", "a", id="same") for second in (4000, 8000)]
    assert len(stored(rows(mixpanel, SHOP + lists))) == 4


def test_mixpanels_warehouse_table():
    def as_table(row):
        own = dict(row["properties"])
        ids = {
            key.strip("$"): own.pop(key)
            for key in ("time", "distinct_id", "$device_id", "$user_id", "$insert_id")
        }
        return ids | {"event_name": row["event"], "properties": json.dumps(own)}

    assert stored(map(as_table, rows(mixpanel))) == STORED


def test_orders_whose_id_is_not_set_are_not_one():
    orders = [Event("order", second, "v", "b", None, 20) for second in (60, 600)]
    assert stored(rows(ga4, SHOP[:-1] + orders))[0][2] == [None, 40, None]


@pytest.mark.parametrize("experiment", ["rank", "e-17"])
def test_an_experiment_goes_by_its_name_or_its_id(experiment):
    records = rows(segment)
    for row in records[:2]:
        row["properties"]["experiment_id"] = "e-17"
    assert stored(records, experiment=experiment) == STORED


def test_a_cancelled_order_counts_for_nothing():
    cancelled = other(segment, "Order Cancelled", 90, order_id="o1")
    assert stored([*rows(segment), cancelled])[0][2] == [None, 0, None]


def test_a_refund_takes_back_no_more_than_the_order_brought(imported, tmp_path):
    imported(
        as_lines([*rows(segment), other(segment, "Order Refunded", 90, order_id="o1", total=27)])
    )
    assert replay.sql(tmp_path / "store", "SELECT sum(revenue) FROM orders").item() == 0


def retail(kind, visitor, items, **more):
    products = [{"product": {"id": item}} for item in items]
    when = {"eventTime": "2024-06-01T10:00:00Z", "pageCategories": ["Pots"]}
    return {"eventType": kind, "visitorId": visitor, "productDetails": products} | when | more


def test_retails_empty_category_page_and_second_label(cli, refused, save, tmp_path):
    records = [retail("category-page-view", "x", "")]
    records += [
        retail("search", arm, "ab", searchQuery="q", experimentIds=[arm, "web"])
        for arm in ("control", "google")
    ]
    command = ["import", save(as_lines(records)), "--store", "store"]
    printed = cli(*command, *shlex.split(re.search(r"--experiment \S+", refused(*command))[0])).out
    assert re.search(r"category-page-view +1 +left out", printed)
    found = replay.sql(tmp_path / "store", "SELECT ranker FROM impressions ORDER BY 1")
    assert found["ranker"].to_list() == ["control", "google"]


def test_two_names_for_one_kind_are_asked_about_and_the_flag_works(cli, refused, save):
    records = rows(mixpanel, [*SHOP, Event("click", 9, "w", "a")])
    records.append(other(mixpanel, "Banner Clicked", item_id="a"))
    command = ["import", save(as_lines(records)), "--store", "store"]
    flags = shlex.split(refused(*command).partition("as in:")[2])
    assert flags[0] == "--click-action"
    assert cli(*command, *flags).status == 0


def test_a_flag_that_names_nothing_is_refused():
    with pytest.raises(replay.ReplayError, match="'tap'.*--click-action 'Product Clicked'"):
        stored(rows(segment), click_actions="tap")


def test_the_ledger_adds_up_and_prints_in_ten_lines(cli, save, tmp_path):
    records = rows(segment) + [other(segment, f"event {n}") for n in range(30)]
    file = save(as_lines(records))
    ledger = replay.import_log(file, tmp_path / "whole").ledger
    assert sum(entry.events for entry in ledger) == len(records)
    assert {entry.name: entry.kind for entry in ledger}["Order Completed"] == "order"
    assert len(cli("import", file, "--store", "store").out.strip().splitlines()) <= 12
