"""A true shop history, written in each vendor's layout, gives one store."""

import random
import tempfile
from collections import Counter
from itertools import groupby
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import replay
from tests.ingest import shop_events
from tests.ingest.shop_events import Event, lines

DAY = 86_400
LAYOUTS = ["ga4", "plain"] + [
    pytest.param(layout, marks=pytest.mark.slow)
    for layout in ("segment", "amplitude", "mixpanel", "posthog")
]
#: After its click. The last is past the window of a week.
DELAYS = [60, DAY, 8 * DAY]


class History:
    """Guests who may sign in, in two experiments. It knows what an import should find."""

    def __init__(self, seed, visitors=8):
        self.random, self.events = random.Random(seed), []
        self.impressions, self.money = [], Counter()
        for number in range(visitors):
            self.visit(number)
        self.events.sort(key=lambda event: event.second)

    def log(self, event, again=False):
        event = event._replace(id=f"e{len(self.events)}")
        self.events += [event, event._replace(second=event.second + 7)] if again else [event]

    def visit(self, number):
        random, visitor = self.random, f"v{number}"
        arm, user = random.choice(["rank-old", "rank-new"]), random.choice([None, f"u{number}"])
        start = random.randrange(2) * DAY + 100 * number
        self.log(Event("exposure", start, visitor, "", "rank", arm=arm))
        self.log(Event("exposure", start + 1, visitor, "", "banner", arm=f"banner-{number % 2}"))
        if user:  # The sign-in may come days after all that the guest did.
            self.log(Event("login", start + random.choice([30, 9 * DAY]), visitor, "", user=user))
        for search, shelf in enumerate(["abcd", "wxyz"]):
            second, items = start + 10 + search * DAY, random.sample(shelf, 3)
            self.log(Event("list", second, visitor, items, "tents"))
            revenue = [None] * 3
            if number == 0 or random.random() < 0.7:
                place = random.randrange(3)
                self.log(Event("click", second + 5, visitor, items[place]))
                revenue[place] = self.buy(visitor, user, items[place], second + 5, number == 0)
            self.impressions.append((user or visitor, arm, "tents", items, revenue))

    def buy(self, visitor, user, item, clicked, surely):
        """Returns what the click earns."""
        random = self.random
        if not surely and random.random() < 0.3:
            return 0
        price, delay = random.randrange(1, 99), 60 if surely else random.choice(DELAYS)
        items = [item, "unseen"][: random.choice([1, 2])]
        # A server knows the user, and not the browser.
        browser = random.choice([visitor, None]) if user else visitor
        order = Event("order", clicked + delay, browser, items, f"o{len(self.events)}", price, user)
        self.log(order, again := random.random() < 0.4)
        self.money["late" if delay > 7 * DAY else None] += price
        self.money["not clicked"] += price * len(items[1:])
        self.money["repeated"] += price * len(items) * again
        if random.random() < 0.4:
            self.log(order._replace(kind="refund", second=order.second + DAY, items=[item]))
            self.money["refund"] -= price
        return price if delay <= 7 * DAY else 0


def imported(folder, name, files, layout):
    for number, events in enumerate(files):
        (file := folder / f"{number}.jsonl").write_text(lines(events, layout))
        done = replay.import_log(file, folder / name, experiment="rank", append=len(files) > 1)
    return done.store


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_every_layout_gives_the_true_store_whole_or_day_by_day(layout, seed):
    history, layout = History(seed), getattr(shop_events, layout)
    days = [[*day] for _, day in groupby(history.events, lambda event: event.second // DAY)]
    with tempfile.TemporaryDirectory() as folder:
        whole = imported(Path(folder), "whole", [history.events], layout)
        daily = imported(Path(folder), "daily", days, layout)
        found = 'SELECT "user", ranker, query, items, revenue FROM impressions ORDER BY 1, time'
        assert replay.sql(whole, found).rows() == sorted(history.impressions, key=lambda r: r[0])
        money = replay.sql(whole, "SELECT reason, sum(revenue) FROM orders GROUP BY 1")
        assert dict(money.rows()) == {why: sum for why, sum in history.money.items() if sum}
        for view in ("impressions", "orders"):
            one, other = (replay.sql(s, f"FROM {view} ORDER BY ALL") for s in (whole, daily))
            assert one.equals(other.select(one.columns))
        assert replay.inspect(whole)["counts"] == replay.inspect(daily)["counts"]
