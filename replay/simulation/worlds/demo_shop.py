"""A synthetic A/B log of a shop, with a catalogue, users who return and rare purchases.

An item has an appeal, which brings clicks, and a worth, which brings value. Each is partly the
item's own and partly personal. Both rankers know the two, and the new one heeds appeal more.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.evaluation.selection.loading import Logged
from replay.methods.comparison import Impression
from replay.simulation.worlds.forecast import write_log
from replay.simulation.worlds.simulated import single_amounts
from replay.simulation.worlds.users import SimulatedUsers, UserModel, pbm

ITEMS, QUERIES, CANDIDATES, DEPTH = 3_000, 1_500, 14, 8
#: The weights of an item's own part and of the personal one. Their squares add up to 1.
OWN, PERSONAL = 0.8, 0.6
#: The share of clicks that lead to a purchase.
CONVERSION = 0.03
FIRST_DAY, DAY = np.datetime64("2024-03-04", "s"), 86_400
#: The demo's rankers, by the weights that each gives to appeal and to worth.
LIVE = {"old": (0.4, 1.0), "new": (0.7, 1.0)}
PROPOSALS = {"balanced": (1.0, 1.0), "clickbait": (1.0, 0.0), "pricey": (0.0, 1.0)}


class Requests:
    """Who asks for what, and when. Every candidate of every request is numbered as an item.

    The test begins on day 0, and gives the new ranker a `share` of the users. `spread` is the σ of
    log value between users.
    """

    def __init__(
        self, rng: Generator, users: int, size: int, days: range, share: float, spread: float
    ) -> None:
        activity, clickiness, spending = rng.lognormal(0, [[0.8], [0.3], [spread]], (3, users))
        self.user = rng.choice(users, size, p=activity / activity.sum())
        self.seconds = np.sort(rng.integers(days.start * DAY, days.stop * DAY, size))
        self.arm = ((rng.random(users) < share)[self.user] & (self.seconds >= 0)).astype(int)
        self.query = rng.integers(QUERIES, size=size)
        catalogue = np.array([rng.choice(ITEMS, CANDIDATES, replace=False) for _ in range(QUERIES)])
        self.items = items = catalogue[self.query]
        self.appeal = OWN * rng.normal(size=ITEMS)[items] + PERSONAL * rng.normal(size=items.shape)
        self.worth = OWN * rng.normal(size=ITEMS)[items] + PERSONAL * rng.normal(size=items.shape)
        self.attraction = 0.15 * np.exp(0.6 * self.appeal) * clickiness[self.user, None]
        self.mean_value = 30 * np.exp(0.5 * self.worth) * spending[self.user, None]

    def order(self, appeal: float, worth: float, noise: Floats | float = 0.0) -> Counts:
        """By request, all candidates as a ranker with these weights sorts them."""
        order = np.argsort(-(appeal * self.appeal + worth * self.worth + noise), axis=1)
        return order + CANDIDATES * np.arange(len(order))[:, None]

    def shoppers(self, model: UserModel, spread: float, rng: Generator) -> SimulatedUsers:
        """`spread` is the σ of log value between the clicks of one user on one item."""
        attraction = np.minimum(self.attraction, 0.95).ravel()
        values = single_amounts(self.mean_value.ravel(), np.ones(len(attraction)), False)
        behaviour, no_inputs = model(len(attraction), DEPTH, rng), np.zeros((0, DEPTH), np.uint32)
        return SimulatedUsers(no_inputs, attraction, values._replace(sigma=spread), behaviour)

    def log(
        self, shoppers: SimulatedUsers, shown: Counts, rng: Generator, scale: Floats | float = 1.0
    ) -> pl.DataFrame:
        """What the shoppers do with the `shown` lists. Their values are multiplied by `scale`."""
        logged = Logged.empty(np.ones(len(shown), int), DEPTH)
        write_log(shoppers, shown.astype(np.uint32), logged, Impression.empty(DEPTH), rng)
        values, before = logged.values * scale, np.flatnonzero(self.seconds < 0)
        columns = {
            "impression": 1 + np.arange(len(shown)),
            "time": (FIRST_DAY + self.seconds).astype("datetime64[ms]"),
            "user": self.user,
            "ranker": pl.Series([*LIVE]).gather(self.arm).scatter(before, None),
            "query": self.query,
            "items": self.items.ravel()[shown],
            "clicked": logged.clicked,
            "revenue": (values * (rng.random(values.shape) < CONVERSION)).round(2),
            "dwell": values.round(2),
        }
        return as_table(columns)

    def lists(self, names: Sequence[str], orders: Sequence[Counts]) -> pl.DataFrame:
        columns: dict[str, Any] = {"impression": 1 + np.arange(len(self.user))}
        return pl.concat(
            as_table(columns | {"ranker": name, "items": self.items.ravel()[order[:, :DEPTH]]})
            for name, order in zip(names, orders, strict=True)
        )


def as_table(columns: dict[str, Any]) -> pl.DataFrame:
    """A column with two axes becomes one of lists."""
    frame = pl.DataFrame(columns)
    arrays = [name for name, kind in frame.schema.items() if isinstance(kind, pl.Array)]
    return frame.with_columns(pl.col(arrays).arr.to_list())


def demo_shop(seed: int, users: int = 40_000) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The log, the live rankers' lists and the proposals'. At its size, A/B usually cannot tell
    which ranker is better, and `decomposed` usually can."""
    rng = np.random.default_rng(seed)
    requests = Requests(rng, users, size=8 * users, days=range(14), share=0.5, spread=0.5)
    old, new = (requests.order(*weights) for weights in LIVE.values())
    shown = np.where(requests.arm[:, None], new, old)[:, :DEPTH]
    log = requests.log(requests.shoppers(pbm, 1.0, rng), shown, rng)
    proposed = [requests.order(*weights) for weights in PROPOSALS.values()]
    return log, requests.lists([*LIVE], [old, new]), requests.lists([*PROPOSALS], proposed)
