"""`screen` against the true lifts of synthetic shops: `python -m benchmarks.screen [LOGS]`."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
from estimators.bandits import snips

import replay
from benchmarks.logs import mean, stored
from benchmarks.shop_rankers import Generated, Scorer, ShopTest
from replay.arrays import Floats
from replay.notices import logger
from replay.report.grid import Grid, with_error
from replay.simulation.worlds.demo_shop import CANDIDATES, DEPTH
from replay.stats.curves import standard_error

PROPOSALS = {
    "balanced": Scorer(1.2),
    "careful": Scorer(0.5, 1, 0.2),
    "clicks": Scorer(1, 0.1),
    "worth": Scorer(0, 1, 0.3),
    "noisy": Scorer(0.7, 1, 1.1),
    "tweak": Scorer(0.8, 1, 0.6),
}
#: The models were chosen on the first five. The last three break what `screen` assumes.
KINDS = (
    "pbm",
    "cascade",
    "fading-pbm",
    "dbn",
    "rival",
    "onward",
    "fading",
    "redundant",
    "halo",
    "budget",
)
EXPLORE = 0.1
#: Seeds from here on took no part in that choice.
FIRST_SEED = 2_000


def shop_of(kind: str, explored: bool, users: int = 6_000) -> ShopTest:
    share, explore = (0.0, EXPLORE) if explored else (0.5, 0.0)
    return ShopTest(
        users, shoppers=kind, proposals=PROPOSALS, noise=0.5, share=share, explore=explore
    )


def inputs_of(made: Generated) -> pl.DataFrame:
    live = made.lists.filter(pl.col("ranker").is_in(made.log["ranker"].unique().to_list()))
    return live if made.proposed is None else pl.concat([live, made.proposed])


def _matrix(frame: pl.DataFrame, column: str) -> Floats:
    return frame[column].explode().to_numpy().reshape(-1, DEPTH)


def _proposed(made: Generated) -> Iterator[Floats]:
    assert made.proposed is not None
    for name in PROPOSALS:
        yield _matrix(made.proposed.filter(ranker=name), "items")


def by_position(made: Generated, metric: str) -> Floats:
    """Each click counts by the log's click rate at its new position, over that at its own."""
    shown, values = _matrix(made.log, "items"), _matrix(made.log, metric)
    rates = _matrix(made.log, "clicked").mean(axis=0)
    control = _matrix(made.lists.filter(ranker="old"), "items")
    totals = [
        (values / rates * ((shown[:, :, None] == lists[:, None]) @ rates)).sum()
        for lists in (control, *_proposed(made))
    ]
    return np.array(totals[1:]) / totals[0] - 1


def _true_chances(made: Generated) -> Floats:
    """That of each shown item standing where it did."""
    if "explored" not in made.log.columns:
        live = _matrix(made.lists, "items").reshape(2, -1, DEPTH)
        return (live == _matrix(made.log, "items")).mean(axis=0)
    noise = np.random.default_rng(0).gumbel(size=(200_000, CANDIDATES))
    orders = np.argsort(np.log(np.arange(1, CANDIDATES + 1)) - noise)
    shuffled = np.array([(orders == rank).mean(axis=0) for rank in range(CANDIDATES)])
    chances = EXPLORE * shuffled + (1 - EXPLORE) * np.eye(CANDIDATES)
    return chances[made.ranks, np.arange(DEPTH)]


def by_snips(made: Generated, metric: str) -> Floats:
    """`vw-estimators`' self-normalised weighting at each position, with the true probabilities."""
    shown, values = _matrix(made.log, "items"), _matrix(made.log, metric)
    chances, totals = _true_chances(made), []
    for lists in (_matrix(made.lists.filter(ranker="old"), "items"), *_proposed(made)):
        totals.append(0.0)
        for position in range(DEPTH):
            estimator, same = snips.Estimator(), shown[:, position] == lists[:, position]
            rows = zip(
                chances[same, position].tolist(), values[same, position].tolist(), strict=True
            )
            for chance, value in rows:
                estimator.add_example(chance, value, 1.0)
            totals[-1] += estimator.get() or 0.0
    return np.array(totals[1:]) / totals[0] - 1


class Outcome(NamedTuple):
    """By proposal."""

    truth: Floats
    lift: Floats
    low: Floats
    high: Floats
    by_position: Floats
    by_snips: Floats


def outcomes(shop: ShopTest, seed: int) -> Iterator[tuple[str, Outcome]]:
    made = shop.generate(seed)
    truth = np.array([made.proposed_lifts[name] for name in PROPOSALS])
    with stored(made.log, map={"explored": "explored"} if shop.explore else None) as store:
        for metric in ("dwell", "revenue"):
            summary = replay.screen(store, inputs=inputs_of(made), metric=metric).summary
            rows = {row["ranker"]: row for row in summary["proposals"]}
            lift, low, high = (
                np.array([rows[name][field] for name in PROPOSALS], float)
                for field in ("lift", "lift_low", "lift_high")
            )
            baselines = by_position(made, metric), by_snips(made, metric)
            yield metric, Outcome(truth, lift, low, high, *baselines)


def _root_mean_square(errors: Floats) -> str:
    """In points. `errors` are by log and proposal."""
    squares = np.nanmean((100 * errors) ** 2, axis=1)
    root = float(np.sqrt(squares.mean()))
    return with_error(root, float(standard_error(squares)) / (2 * root), ".1f")


def _cells(found: list[Outcome]) -> list[str]:
    truth, lift, low, high, position, weighted = map(np.array, zip(*found, strict=True))
    return [
        _root_mean_square(lift - truth),
        mean((~((truth < low) | (high < truth))).mean(axis=1), ".0%"),
        f"{50 * np.nanmedian(high - low):.1f}",
        f"{((low > 0) & (truth > 0)).sum()} of {(low > 0).sum()}",
        _root_mean_square(position - truth),
        _root_mean_square(weighted - truth),
    ]


def main(logs: int = 3) -> None:
    logger.disabled = True
    found: dict[tuple[str, str, str], list[Outcome]] = defaultdict(list)
    for number, kind in enumerate(KINDS):
        for design in ("explored", "A/B"):
            for seed in range(FIRST_SEED + number * logs, FIRST_SEED + (number + 1) * logs):
                for metric, outcome in outcomes(shop_of(kind, design == "explored"), seed):
                    found[metric, design, kind].append(outcome)
                    if kind in KINDS[:-3]:
                        found[metric, design, "all but the last three"].append(outcome)
    header = ["metric", "log", "users", "error", "hold", "half-width", "promising and better"]
    rows = [[*key, *_cells(found[key])] for key in sorted(found, key=lambda key: key[:2])]
    print(Grid([*header, "by position", "SNIPS"], rows, (0, 1, 2)).markdown())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
