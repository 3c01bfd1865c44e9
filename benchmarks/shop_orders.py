"""A synthetic A/B test of a shop's search, with orders, segments and faults that can be set."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.random import Generator

import replay
from replay.arrays import Counts, Floats
from replay.store.manifest import NUMBER, TEXT, Store, StorePart, kept_column
from replay.store.orders import LATE, NOT_CLICKED

START, DAY = np.datetime64("2026-11-01", "us"), 86_400_000_000
KEPT = {"device": TEXT, "country": TEXT, "latency_ms": NUMBER}


@dataclass(frozen=True)
class Shop:
    """Each search shows one item. Pairs are of the old ranker and the new one."""

    users: int = 6_000
    searches_per_user: int = 5
    days: int = 14
    #: Of a click leading to an order, and the orders of a user that no click led to.
    conversion: tuple[float, float] = (0.15, 0.15)
    other_orders: tuple[float, float] = (0.5, 0.5)
    no_results: tuple[float, float] = (0.03, 0.03)
    latency_ms: tuple[float, float] = (80, 80)
    #: The mean hours from a click to its order.
    delay: tuple[float, float] = (1, 1)
    #: What the new ranker's conversion is multiplied by on phones.
    on_phones: float = 1.0
    #: The new ranker's share of the users, before and from the middle of the test.
    shares: tuple[float, float] = (0.5, 0.5)
    #: How much likelier an order is in the second half.
    season: float = 1.0
    #: The share of the new ranker's users without an order whom the log loses.
    lost: float = 0.0
    #: The share of all its users whom the log loses, and that of its users' searches never made.
    dropped: float = 0.0
    stays_away: float = 0.0
    #: The σ of the log of how often a user searches.
    activity_spread: float = 0.0
    #: What novelty adds to the new ranker's conversion at first, as a share. It falls in a line to
    #: nothing over `novelty_days`: those of the test or, if it is `personal`, of each user.
    novelty: float = 0.0
    novelty_days: float = 7
    is_personal: bool = False
    #: The mean seconds that a click is read. Without them, the log has no dwell times.
    dwell: tuple[float, float] | None = None
    #: The shares of the new ranker's users whose dwell times are in milliseconds, and missing.
    in_milliseconds: float = 0.0
    without_dwell: float = 0.0
    names: tuple[str, str] = ("old", "new")
    #: Whether the log has the orders, and the planned split.
    has_orders: bool = True
    has_split: bool = True

    def _novelty(self, user: Counts, time: Counts) -> Floats:
        first = np.full(self.users, time.max())
        np.minimum.at(first, user, time)
        days = (time - first[user] * self.is_personal) / DAY
        return self.novelty * np.maximum(1 - days / self.novelty_days, 0)

    def _dwell_times(self, user: Counts, arm: Counts, rng: Generator) -> pl.Series:
        version = np.where(arm == 1, rng.random(self.users)[user], 1.0)
        seconds = rng.exponential(np.array(self.dwell or (0, 0))[arm]).round(2)
        seconds[version < self.in_milliseconds] *= 1_000
        seconds[version < self.without_dwell] = np.nan
        return pl.Series(seconds, nan_to_null=True)

    def tables(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The searches, and the orders that have come by the end of the test."""
        rng, size = np.random.default_rng(seed), self.users * self.searches_per_user
        bucket, keen = rng.random(self.users), rng.beta(4, 6, self.users)
        device = rng.choice(["phone", "desktop", "tablet"], self.users, p=[0.5, 0.35, 0.15])
        user, time = rng.integers(self.users, size=size), rng.integers(self.days * DAY, size=size)
        if self.activity_spread:
            activity = rng.lognormal(0, self.activity_spread, self.users)
            user = rng.choice(self.users, size, p=activity / activity.sum())
        is_later = time >= self.days * DAY // 2
        share = np.array(self.shares)[is_later.astype(int)]
        arm = (bucket[user] < share).astype(int)
        found = rng.random(size) >= np.array(self.no_results)[arm]
        clicked = found & (rng.random(size) < keen[user])
        chance = np.array(self.conversion)[arm] * np.where(is_later, self.season, 1)
        chance *= np.where((arm == 1) & (device[user] == "phone"), self.on_phones, 1)
        chance *= 1 + arm * self._novelty(user, time)
        buys = clicked & (rng.random(size) < chance)
        other = rng.random(size) < np.array(self.other_orders)[arm] / self.searches_per_user
        splits = {x: json.dumps({self.names[1]: x, self.names[0]: 1 - x}) for x in self.shares}
        searches = pl.DataFrame(
            {
                "impression": np.arange(size).astype(str),
                "time": START + time,
                "user": user.astype(str),
                "ranker": np.array(self.names)[arm],
                "split": pl.Series(share).replace_strict(splits),
                "device": device[user],
                "country": np.array([*"ABCDE"])[user % 5],
                "latency_ms": rng.gamma(4, np.array(self.latency_ms)[arm] / 4).round(),
                "items": np.char.add("item ", np.arange(size).astype(str)),
                "clicked": clicked,
            }
        )
        rows = np.concatenate([np.flatnonzero(buys), np.flatnonzero(other)])
        is_clicked = np.arange(len(rows)) < buys.sum()
        hours = np.where(is_clicked, np.array(self.delay)[arm[rows]], 1)
        delay = rng.exponential(hours * DAY / 24).astype(int)
        orders = pl.DataFrame(
            {
                "order_id": np.arange(len(rows)).astype(str),
                "user": user[rows].astype(str),
                "time": START + time[rows] + delay,
                "item": np.where(is_clicked, np.char.add("item ", rows.astype(str)), "other"),
                "revenue": rng.lognormal(3.5, 0.5, len(rows)).round(2),
            }
        )
        arrived = np.flatnonzero(time[rows] + delay < self.days * DAY)
        orders = orders[arrived]
        unlucky = np.flatnonzero((bucket < self.shares[0]) & (rng.random(self.users) < self.lost))
        lost = np.setdiff1d(unlucky, orders["user"].cast(int).to_numpy())
        is_gone = rng.random(self.users)[user] < self.dropped
        is_gone |= rng.random(size) < self.stays_away
        is_kept = ~(np.isin(user, lost) | (is_gone & (arm == 1)))

        lists = ["items", "clicked"]
        if self.dwell:
            times = pl.when("clicked").then(self._dwell_times(user, arm, rng))
            searches = searches.with_columns(dwell=times)
            lists.append("dwell")
        length = pl.lit(pl.Series(found).cast(int))
        searches = searches.with_columns(pl.concat_list(name).list.head(length) for name in lists)
        searches = searches if self.has_split else searches.drop("split")
        return searches.filter(is_kept), orders.filter(pl.Series(is_kept[rows]).gather(arrived))

    def imported(self, seed: int, store: Path) -> Path:
        searches, orders = self.tables(seed)
        return replay.import_log(
            searches,
            store,
            orders=orders if self.has_orders else None,
            keep=[*KEPT],
            map={"split": "split"} if self.has_split else None,
            missing="zero" if self.without_dwell else None,
        ).store

    @contextmanager
    def stored(self, seed: int, days: int | None = None) -> Iterator[Path]:
        """What `imported` gives, written directly in a fifth of the time; or its first `days`."""
        has_come = pl.col("time") < pl.lit(START + (days or self.days) * DAY)
        searches, orders = (table.filter(has_come) for table in self.tables(seed))
        clicks = searches.select(
            "impression", click_time="time", item="item " + pl.col("impression")
        )
        is_late = pl.col("time") - pl.col("click_time") > pl.duration(days=7)
        reason = pl.when(pl.col("impression").is_null()).then(pl.lit(NOT_CLICKED))
        orders = orders.join(clicks, "item", "left").with_columns(
            reason=reason.when(is_late).then(pl.lit(LATE))
        )
        is_credited = pl.col("reason").is_null()
        orders = orders.with_columns(pl.when(is_credited).then(pl.col("impression", "click_time")))
        value = pl.when(pl.col("clicked").list.any()).then(pl.col("revenue").fill_null(0))
        rows = searches.join(orders.select("impression", "revenue"), "impression", "left")
        rows = rows.with_columns(
            *(pl.col(column).cast(str).alias(kept_column(column)) for column in KEPT),
            revenue=pl.concat_list(value).list.head(pl.col("items").list.len()),
            query=pl.lit("all"),
        )
        counts = {"empty_searches": int((searches["items"].list.len() == 0).sum())}
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            rows.write_parquet(path := folder / "log.parquet", compression="uncompressed")
            orders.write_parquet(folder / "orders.parquet")
            part = StorePart(path.name, path.stat().st_size, len(rows), True, False, [], [], counts)
            labels = ["ranker", "user", "split"] if self.has_split else ["ranker", "user"]
            store = Store(
                folder, ["dwell"] if self.dwell else [], [replace(part, labels=labels, kept=KEPT)]
            )
            if self.has_orders:
                metrics, measured = [*store.metrics, "revenue"], {"orders": ["revenue"]}
                store = replace(store, metrics=metrics, measured=measured, orders="orders.parquet")
            store.write_manifest(folder)
            yield folder
