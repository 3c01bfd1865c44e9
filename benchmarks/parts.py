"""Does `compare` find why a ranker won? Synthetic shops, each with one planted cause.

python -m benchmarks.parts [LOGS]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

import replay
from replay.arrays import Floats
from replay.notices import logger
from replay.report.grid import Grid, with_error

USERS, QUERIES, ITEMS, DEPTH, LOGS = 6_000, 60, 100, 5, 25
SHARES = 1 / np.arange(1, QUERIES + 1) / (1 / np.arange(1, QUERIES + 1)).sum()
#: Every query has one list.
LISTS = np.array([np.random.default_rng(q).choice(ITEMS, DEPTH, False) for q in range(QUERIES)])
QUERY, POSITION = np.indices(LISTS.shape)


class Cause(NamedTuple):
    by: str
    part: str
    #: What the new ranker multiplies, and by how much: one number, or one by query and position.
    factor: str
    size: Any


CAUSES = [
    Cause("factor", "clicks", "clicks", 1.12),
    Cause("factor", "value", "value", 1.12),
    Cause("factor", "impressions", "impressions", 1.2),
    Cause("factor", "conversion", "conversion", 1.2),
    Cause("factor", "order_value", "value", 1.2),
    Cause("position", "2", "clicks", np.where(POSITION == 1, 1.55, 1)),
    Cause("popularity", "tail", "clicks", np.where(SHARES.cumsum()[QUERY] > 0.7, 1.4, 1)),
    Cause("query", "q1", "value", np.where(QUERY == 1, 2.1, 1)),
    Cause("item", str(LISTS[0, 0]), "value", np.where(LISTS[0, 0] == LISTS, 2.2, 1)),
]
EQUAL = Cause("none", "equal rankers", "clicks", 1.0)


def rates(cause: Cause, factor: str) -> Floats:
    """By arm, query and position."""
    usual: dict[str, Any] = {
        "clicks": 0.4 / (POSITION + 1),
        "value": 10.0 + LISTS % 7,
        "conversion": 0.4,
    }
    old = np.broadcast_to(usual.get(factor, 6.0), LISTS.shape)
    return np.stack([old, old * (cause.size if factor == cause.factor else 1)])


def write(cause: Cause, seed: int, store: Path) -> pl.DataFrame:
    """Users differ in how much they search, click and spend."""
    rng = np.random.default_rng(seed)
    arms, keen = rng.integers(2, size=USERS), rng.uniform(0.5, 1.5, (3, USERS))
    searches = 1 + rng.poisson(keen[0] * (rates(cause, "impressions")[arms, 0, 0] - 1))
    user = np.repeat(np.arange(USERS), searches)
    arm, query = arms[user], rng.choice(QUERIES, len(user), p=SHARES)
    clicked = (
        rng.random((len(user), DEPTH)) < rates(cause, "clicks")[arm, query] * keen[1, user, None]
    )
    value = clicked * rng.exponential(rates(cause, "value")[arm, query] * keen[2, user, None])
    log = pl.DataFrame(
        {
            "impression": np.arange(len(user)),
            "time": 1_717_200_000 + rng.integers(14 * 86_400, size=len(user)),
            "user": user,
            "ranker": np.array(["control", "new"])[arm],
            "query": [f"q{number}" for number in query],
            "items": LISTS[query],
            "clicked": clicked,
            "revenue": value,
        }
    )
    if cause.part not in ("conversion", "order_value"):
        replay.import_log(log, store)
        return log
    is_bought = rng.random(value.shape) < rates(cause, "conversion")[arm, query]
    orders = log.with_columns(revenue=value * is_bought).explode("items", "revenue")
    orders = orders.filter(pl.col("revenue") > 0).select(
        "impression", "user", "revenue", item="items", time=pl.col("time") + 60
    )
    replay.import_log(log.drop("revenue"), store, orders=orders)
    return log


def true_part(cause: Cause, log: pl.DataFrame, by: str, part: str) -> float:
    """Of revenue per impression."""
    clicks, worth = (
        rates(cause, "clicks") * SHARES[:, None],
        rates(cause, "value") * rates(cause, "conversion"),
    )
    old, new = clicks * worth
    if by == "factor":
        more, dearer = clicks[1].sum() / clicks[0].sum(), new.sum() / old.sum()
        dearer /= more
        return (more - 1) * (1 + dearer) / 2 if part == "clicks" else (dearer - 1) * (1 + more) / 2
    sizes = log["query"].value_counts().sort("count", "query", descending=[True, False])
    thirds = 3 * (sizes["count"].cum_sum() - sizes["count"]) // len(log)
    third = dict(zip(sizes["query"], thirds, strict=True))
    names = {
        "position": (POSITION + 1).astype(str),
        "popularity": np.array([["head", "torso", "tail"][third[f"q{q}"]] for q in range(QUERIES)])[
            QUERY
        ],
        "query": np.char.add("q", QUERY.astype(str)),
        "item": LISTS.astype(str),
    }
    return (new - old)[names[by] == part].sum() / old.sum()


def trial(cause: Cause, seed: int) -> dict[str, Any]:
    per = "user" if cause.factor == "impressions" else "impression"
    with tempfile.TemporaryDirectory() as folder:
        log = write(cause, seed, Path(folder, "store"))
        found = replay.compare(Path(folder, "store"), metric="revenue", per=per).summary
    lift = next(r for r in found["lifts"] if (r["metric"], r["per"]) == ("revenue", per))
    sure = [p for p in found["parts"] if p["lift_low"] > 0 or p["lift_high"] < 0]
    ranked = sorted((p for p in sure if p["by"] == cause.by), key=lambda p: -p["lift"])
    held = [
        p["lift_low"] <= true_part(cause, log, p["by"], p["part"]) <= p["lift_high"]
        for p in found["parts"]
        if per == "impression" and p["part"] not in ("(rest)", "conversion", "order_value")
    ]
    return {
        "lift is sure": lift["low"] > 0,
        "found": [p["part"] for p in ranked[:1]] == [cause.part] if lift["low"] > 0 else None,
        "any part is sure": bool(sure),
        "all intervals hold": all(held) if held else None,
    }


def _share(found: pl.Series) -> str:
    known = found.drop_nulls().to_numpy()
    if len(known) < 2:
        return "-"
    return with_error(known.mean(), known.std(ddof=1) / len(known) ** 0.5, ".0%")


def main() -> None:
    logger.disabled, rows, logs = True, [], int(sys.argv[1]) if sys.argv[1:] else LOGS
    for number, cause in enumerate([*CAUSES, EQUAL]):
        seeds = range(1000 * number, 1000 * number + (4 * logs if cause is EQUAL else logs))
        found = pl.DataFrame([trial(cause, seed) for seed in seeds])
        rows.append([f"{cause.by}: {cause.part}", str(len(found)), *map(_share, found)])
        print(*rows[-1], file=sys.stderr, flush=True)
    print(Grid(["cause, in a synthetic shop", "logs", *found.columns], rows).markdown())


if __name__ == "__main__":
    main()
