"""The estimator `decomposed`, where the truth is known: `python -m benchmarks.decomposed [WORLD…]`.

The world `kuairand` needs REPLAY_DATA.
"""

import sys
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import polars as pl

from benchmarks.logs import compared_without_import, kuairand, lift_row, mean, passed, public
from benchmarks.shop_rankers import Generated, ShopTest
from replay.notices import logger
from replay.simulation.worlds.demo_shop import as_table

DEPTH = 6
KINDS = ("pbm", "cascade", "rival", "onward", "fading-pbm", "halo", "redundant", "dbn")


@cache
def _kuairand_pages() -> pl.DataFrame:
    """Each user's videos, dealt into pages, with each video's overall click rate and length."""
    rows = kuairand(public("kuairand")).unique(["user", "item"], keep="first", maintain_order=True)
    rows = rows.with_columns(
        page=pl.int_range(pl.len()).over("user") // DEPTH,
        rate=pl.col("clicked").mean().over("item"),
        length=pl.col("watch_time").mean().over("item"),
    )
    return rows.filter(pl.len().over("user", "page") == DEPTH).sort("user", "page", "item")


def kuairand_test(seed: int, weights: dict[str, float] | None = None) -> Generated:
    """Real users, clicks and watch times. Two synthetic rankers order each page, and a synthetic
    user examines position k with chance 1 / k, until half of them leave after each click.

    `weights` are those of a video's length, by ranker. Only the first two get traffic.
    """
    weights = weights or {"old": 0.0, "new": 0.002}
    rng, rows = np.random.default_rng(seed), _kuairand_pages()
    item, wanted, watched, rate, length = (
        rows[name].to_numpy().reshape(-1, DEPTH)
        for name in ("item", "clicked", "watch_time", "rate", "length")
    )
    user, pages = rows["user"].to_numpy()[::DEPTH], np.arange(len(item))
    score = rate + rng.normal(0, 0.1, item.shape)
    orders = np.argsort(-np.array([score + weight * length for weight in weights.values()]), axis=2)
    lists, wanted, watched = (
        np.take_along_axis(x[None], orders, 2) for x in (item, wanted, watched)
    )
    hazard = wanted / np.arange(1, DEPTH + 1)
    stayed = np.cumprod(1 - hazard / 2, axis=2) / (1 - hazard / 2)
    totals = (stayed * hazard * watched).sum(axis=(1, 2))
    arm = rng.integers(2, size=user.max() + 1)[user]
    attracted = rng.random(item.shape) < hazard[arm, pages]
    leaves = attracted & (rng.random(item.shape) < 0.5)
    clicked = attracted & (leaves.cumsum(axis=1) == leaves)
    names = pl.Series([*weights])
    log = {"impression": pages, "user": user, "ranker": names.gather(arm), "clicked": clicked}
    log |= {"items": lists[arm, pages], "dwell": watched[arm, pages] * clicked}
    offered = {
        "impression": np.tile(pages, len(names)),
        "ranker": names.gather(np.repeat(range(len(names)), len(pages))),
        "items": lists.reshape(-1, DEPTH),
    }
    lifts = dict(zip(weights, totals / totals[0] - 1, strict=True))
    return Generated(as_table(log), as_table(offered), lifts["new"], proposed_lifts=lifts)


#: By name: a maker of logs, and their number. The estimator's features were chosen with
#: `fading-pbm`, `cascade` and `pbm` users alone.
WORLDS: dict[str, tuple[Callable[[int], Generated], int]] = {
    **{shoppers: (ShopTest(shoppers=shoppers).generate, 200) for shoppers in KINDS},
    "kuairand": (kuairand_test, 100),
    "budget": (ShopTest(shoppers="budget").generate, 40),
    "tame": (ShopTest(user_spread=0.3, click_spread=0.8).generate, 20),
    "demo": (ShopTest(40_000, appeal_weights=(0.4, 0.7)).generate, 12),
}


def measure(name: str) -> None:
    generate, logs = WORLDS[name]
    metrics, runs = ["dwell"] if name == "kuairand" else ["revenue", "dwell"], []
    for seed in range(1_000, 1_000 + logs):
        log, lists, lift, *_ = generate(seed)
        asked = {"inputs": lists, "anytime": False, "trust": "decomposed"}
        runs.append((compared_without_import(log, metrics, **asked), lift))
    print(f"{name}: {logs} logs, true lift {mean([lift for _, lift in runs], '.2%')}")
    for field in ("ranker", "likely_ranker"):
        named = [
            (summary["answer"][field], "new" if lift > 1e-9 else "old" if lift < -1e-9 else "")
            for summary, lift in runs
        ]
        right = mean([found == better for found, better in named])
        wrong = mean([found not in (None, better) for found, better in named])
        print(f"  {field}: right {right}, wrong {wrong}")
    for check in ("decomposed", "overlap", "ips"):
        print(f"  the check of {check} fails in {mean([not passed(s, check) for s, _ in runs])}")
    for metric in metrics:
        row = partial(lift_row, metric=metric)
        plain = np.mean([(row(s, "ab")["high"] - row(s, "ab")["low"]) ** 2 for s, _ in runs])
        for estimator in ("ab", "decomposed", "ips"):
            rows = [(row(summary, estimator), lift) for summary, lift in runs]
            bias = mean([found["lift"] - lift for found, lift in rows], ".2%")
            held = mean([found["lift_low"] <= lift <= found["lift_high"] for found, lift in rows])
            ratio = plain / np.mean([(found["high"] - found["low"]) ** 2 for found, _ in rows])
            print(f"  {metric}, {estimator}: off by {bias}, holds {held}, variance 1 / {ratio:.1f}")
    sys.stdout.flush()


if __name__ == "__main__":
    logger.disabled = True
    for world in sys.argv[1:] or WORLDS:
        measure(world)
