"""An append that joins only the nearby events gives what one import of all days would."""

import polars as pl
import pytest

import replay
from replay.ingest.canonical import rejoining, revisions
from tests.ingest.shop_events import Event, lines, plain, segment
from tests.store.untidy_shop import DAY, UntidyShop

BOUGHT = [
    Event("list", 0, "v", "abc"),
    Event("click", 5, "v", "b"),
    Event("order", 60, "v", "b", "o1", 30),
]
OTHERS_LATER = [
    Event("list", 20 * DAY, "w", "abc"),
    Event("click", 20 * DAY + 5, "w", "a"),
    Event("order", 20 * DAY + 60, "w", "a", "o2", 50),
]


@pytest.fixture
def joins_all(tmp_path, monkeypatch):
    """Imports files one by one and at once, and checks that the two stores agree. Returns, for each
    append, whether it joined all events again. It never does so only for being small."""
    monkeypatch.setattr(rejoining, "LEAST_EVENTS", 0)
    monkeypatch.setattr(rejoining, "MOST_NEARBY", 1)
    of_whole, calls = revisions.of_whole, []
    monkeypatch.setattr(revisions, "of_whole", lambda *given: calls.append(1) or of_whole(*given))

    def run(files, at_once=None, at_the_end=None, **options):
        daily, whole, found = tmp_path / "daily", tmp_path / "whole", []
        for file in files:
            calls.clear()
            options |= at_the_end if at_the_end and file is files[-1] else {}
            replay.import_log(file, daily, append=True, **options)
            found.append(bool(calls))
        replay.import_log(files if at_once is None else at_once, whole, **options)
        for view in ("impressions", "orders", "rankings"):
            one, other = (replay.sql(s, f"FROM {view} ORDER BY ALL") for s in (whole, daily))
            assert one.equals(other.select(one.columns))
        assert replay.inspect(whole)["counts"] == replay.inspect(daily)["counts"]
        return found[1:]

    return run


@pytest.fixture
def days(save):
    return lambda *all_days, form=segment: [
        save(lines(events, form), f"{n}.jsonl") for n, events in enumerate(all_days)
    ]


@pytest.mark.parametrize(
    "ids", ["none", *(pytest.param(ids, marks=pytest.mark.slow) for ids in ("own", "session"))]
)
def test_an_untidy_shop(joins_all, ids):
    files = UntidyShop(0, ids).files()
    files[4] = pl.concat([files[3], files[4]])  # Exports may overlap.
    files = [pl.concat(files[:8]), *files[8:]]
    options = {"experiment": "rank", "map": {"event_id": "event_id"}}
    assert not any(joins_all(files, pl.concat(files), **options))


def test_a_day_with_nothing_nearby_and_a_file_of_orders_alone(joins_all, days):
    in_time, late = (Event("order", n * DAY, "v", "b", f"on day {n}", 7) for n in (6, 30))
    assert joins_all(days(BOUGHT, OTHERS_LATER, [in_time], [late])) == [False] * 3


def test_a_click_is_not_taken_for_a_repeat_of_one_whose_list_is_out_of_reach(joins_all, days):
    """The first click belongs to the first list. Without that, it would go to the second."""
    hour = 3_600
    earlier = [Event("list", 0, "w", "abc"), Event("list", 22 * hour, "w", "abc")]
    earlier.append(Event("click", 22 * hour - 20, "w", "b"))
    assert joins_all(days(BOUGHT + earlier, [Event("click", 40 * hour, "w", "b")])) == [False]


def test_a_new_window_holds_for_the_earlier_days(joins_all, days):
    assert joins_all(days(BOUGHT, OTHERS_LATER), at_the_end={"order_window": "10s"}) == [True]


def test_a_mean_that_was_filled_in_follows_the_later_days(joins_all, days):
    unpriced = Event("order", 90, "v", "b", "o3", None)
    assert joins_all(days([*BOUGHT, unpriced], OTHERS_LATER), missing="mean") == [True]


def test_dwell_times_need_no_mean_where_missing_values_are_zero(joins_all, days):
    clicks_twice = [*BOUGHT, Event("click", 25, "v", "c")]
    files = days(clicks_twice, OTHERS_LATER)
    assert joins_all(files, dwell_from_clicks=True, missing="zero") == [False]


def test_a_second_currency_is_refused_though_the_first_is_not_nearby(joins_all, days, tmp_path):
    in_yen = [event._replace(currency="JPY") for event in OTHERS_LATER]
    with pytest.raises(replay.ReplayError, match="several currencies"):
        joins_all(days(BOUGHT, in_yen))
    assert replay.sql(tmp_path / "daily", "SELECT order_id FROM orders").rows() == [("o1",)]


def test_a_showing_that_began_before_the_nearby_events(joins_all):
    """Its user scrolls on every 20 minutes for ten hours, and then starts again."""
    rows = [row for event in BOUGHT for row in plain(event)]
    later = (plain(Event("list", 1200 * n, "v", [f"x{n}"]))[0] for n in range(1, 31))
    rows += [row | {"position": n} for n, row in enumerate(later, 4)]
    rows += plain(Event("list", 11 * 3600, "v", "a"))
    table = pl.DataFrame(rows, infer_schema_length=None).drop("session_id")
    assert joins_all([table[:-2], table[-2:]], table, click_window="1m") == [False]
