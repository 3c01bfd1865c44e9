"""A synthetic A/B test of a shop's search, with orders, segments and faults that can be set."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

import replay
from replay.store.manifest import NUMBER, TEXT, Part, Store, kept_column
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

    def tables(self, seed: int) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The searches, and the orders that have come by the end of the test."""
        rng, size = np.random.default_rng(seed), self.users * self.searches_per_user
        bucket, keen = rng.random(self.users), rng.beta(4, 6, self.users)
        device = rng.choice(["phone", "desktop", "tablet"], self.users, p=[0.5, 0.35, 0.15])
        user, time = rng.integers(self.users, size=size), rng.integers(self.days * DAY, size=size)
        is_later = time >= self.days * DAY // 2
        share = np.array(self.shares)[is_later.astype(int)]
        arm = (bucket[user] < share).astype(int)
        found = rng.random(size) >= np.array(self.no_results)[arm]
        clicked = found & (rng.random(size) < keen[user])
        chance = np.array(self.conversion)[arm] * np.where(is_later, self.season, 1)
        chance *= np.where((arm == 1) & (device[user] == "phone"), self.on_phones, 1)
        buys = clicked & (rng.random(size) < chance)
        other = rng.random(size) < np.array(self.other_orders)[arm] / self.searches_per_user
        splits = {x: json.dumps({"new": x, "old": 1 - x}) for x in self.shares}
        searches = pl.DataFrame(
            {
                "impression": np.arange(size).astype(str),
                "time": START + time,
                "user": user.astype(str),
                "ranker": np.array(["old", "new"])[arm],
                "split": pl.Series(share).replace_strict(splits),
                "device": device[user],
                "country": np.array([*"ABCDE"])[user % 5],
                "latency_ms": rng.gamma(4, np.array(self.latency_ms)[arm] / 4).round(),
                "items": np.char.add("item ", np.arange(size).astype(str)),
                "clicked": clicked,
            }
        )
        length = pl.lit(pl.Series(found).cast(int))
        searches = searches.with_columns(
            pl.concat_list(column).list.head(length) for column in ("items", "clicked")
        )
        rows = np.concatenate([np.flatnonzero(buys), np.flatnonzero(other)])
        is_clicked = np.arange(len(rows)) < buys.sum()
        delay = rng.exponential(np.array(self.delay)[arm[rows]] * DAY / 24).astype(int)
        orders = pl.DataFrame(
            {
                "order_id": np.arange(len(rows)).astype(str),
                "user": user[rows].astype(str),
                "time": START + time[rows] + delay,
                "item": np.where(is_clicked, np.char.add("item ", rows.astype(str)), "other"),
                "revenue": rng.lognormal(3.5, 0.5, len(rows)).round(2),
            }
        ).filter(pl.col("time") < pl.lit(START + self.days * DAY))
        unlucky = np.flatnonzero((bucket < self.shares[0]) & (rng.random(self.users) < self.lost))
        lost = np.setdiff1d(unlucky, orders["user"].cast(int).to_numpy())
        return searches.filter(~pl.col("user").cast(int).is_in(lost.tolist())), orders

    def imported(self, seed: int, store: Path) -> Path:
        searches, orders = self.tables(seed)
        replay.import_log(searches, store, orders=orders, keep=[*KEPT], map={"split": "split"})
        return store

    @contextmanager
    def stored(self, seed: int) -> Iterator[Path]:
        """What `imported` gives, written directly in a fifth of the time."""
        searches, orders = self.tables(seed)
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
            part = Part(path.name, path.stat().st_size, len(rows), True, False, [], [], counts)
            part = replace(part, labels=["ranker", "user", "split"], kept=KEPT)
            store = Store(folder, ["revenue"], [part], measured={"orders": ["revenue"]})
            replace(store, orders="orders.parquet").write_manifest(folder)
            yield folder
