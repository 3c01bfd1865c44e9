"""A synthetic shop's events, with all that can tie one day to another."""

import datetime
import random

import polars as pl

DAY, START = 86_400, datetime.datetime(2024, 6, 1)
SCHEMA = dict.fromkeys(["event_type", "user_id", "device_id", "event_id", "query"], pl.String)
SCHEMA |= dict.fromkeys(["item_id", "order_id", "experiment_id", "variation", "id"], pl.String)
SCHEMA |= {"timestamp": pl.Datetime, "position": pl.Int64, "price": pl.Float64, "file": pl.Int64}
#: How a list is known: by its user and its time, by an id of its own, or by its session.
ID_COLUMNS = {"none": None, "own": "impression_id", "session": "session_id"}


class UntidyShop:
    def __init__(self, seed, ids, people=300, days=12):
        self.random, self.ids, self.days, self.rows = random.Random(seed), ids, days, []
        for number in range(people):
            self.live(number)

    def often(self, share):
        return self.random.random() < share

    def log(self, kind, second, who, lines=({},), **fields):
        """An event may reach the files days late, and may be sent again."""
        event = {"event_type": kind, "event_id": f"e{len(self.rows)}", **who, **fields}
        for again in [0, self.random.choice([7, 4 * DAY])][: 1 + self.often(0.03)]:
            time = START + datetime.timedelta(seconds=second + again)
            file = (second + again) // DAY + self.often(0.03) * self.random.randrange(1, 6)
            self.rows += [event | line | {"timestamp": time, "file": file} for line in lines]

    def live(self, number):
        random = self.random
        devices = [f"d{number}", f"d{number}b", f"d{number - 1}"]
        signs_in = random.choice([0, random.randrange(self.days), self.days])
        arm, visits = random.choice(["old", "new"]), random.choice([2, self.days // 2])
        for day in sorted(random.sample(range(self.days), visits)):
            who = {"device_id": random.choices(devices, [30, 5, 1])[0]}
            who["user_id"] = f"u{number}" if day >= signs_in and self.often(0.8) else None
            second = day * DAY + random.randrange(DAY)
            arm = "new" if self.often(0.1) else arm
            for name, variation in (("rank", arm), ("banner", random.choice("xy"))):
                test = {"experiment_id": name, "variation": variation}
                self.log("experiment_viewed", second + random.choice([-5, 900]), who, **test)
            if number == 7 and day > self.days // 2:
                for variation in ("old", "new"):
                    self.log(
                        "experiment_viewed", second, who, experiment_id="rank", variation=variation
                    )
            for search in range(random.choice([1, 3])):
                self.search(second + 200 * search, who, f"u{number}", f"s{number}-{day // 2}")

    def search(self, second, who, user, session):
        random = self.random
        named = {"id": {"own": f"i{len(self.rows)}", "session": session}.get(self.ids)}
        items, query = [*random.sample("abcdefghijkl", 3), "z"], random.choice(["tents", "boots"])
        shown = [{"item_id": item, "position": n} for n, item in enumerate(items, 1)]
        self.log("impression", second, who, shown[:3], query=query, **named)
        if self.often(0.2):  # The user scrolls.
            self.log("impression", second + 40, who, shown[3:], query=query, **named)
        if self.often(0.6):
            item = random.choice(items)
            second += random.choices([5, -20, DAY // 2, 3 * DAY], [9, 1, 1, 1])[0]
            clicker = {} if self.ids == "own" and self.often(0.5) else who
            self.log("click", second, clicker, item_id=item, **(named if self.often(0.7) else {}))
            if self.often(0.3):
                second += random.choice([-10, 60, 2 * DAY, 8 * DAY])
                self.buy(second, random.choice([who, {"user_id": user}]), item)

    def buy(self, second, who, item):
        order = {"order_id": f"o{len(self.rows)}", "price": self.random.randrange(1, 999) / 7}
        other = {"item_id": self.random.choice("abcdefghijkl".replace(item, ""))}
        if self.often(0.3):
            other |= dict.fromkeys(who)
        self.log("purchase", second, who, [{"item_id": item}, other], **order)
        if self.often(0.3):
            kind = self.random.choice(["purchase", "refund", "order_cancelled"])
            order["price"] *= self.random.choice([1, 0.5, 2])  # The order may have been edited.
            self.log(kind, second + self.random.randrange(6 * DAY), who, item_id=item, **order)

    def files(self):
        """One for each day. The last takes all that comes later."""
        rows = pl.DataFrame(self.rows, SCHEMA).with_columns(pl.col("file").clip(0, self.days))
        column = ID_COLUMNS[self.ids]
        rows = rows.rename({"id": column}) if column else rows.drop("id")
        return rows.sort("file").partition_by("file", include_key=False)
