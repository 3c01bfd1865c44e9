"""`compare --past` where the pass-through is known: `python -m benchmarks.past`.

Every test is synthetic. A shop is twelve tests, drawn from a pool, so shops share tests.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from benchmarks.logs import compared_without_import, lift_row, mean
from benchmarks.shop_rankers import ShopTest
from replay.arrays import Floats
from replay.live.compare.past import estimate, pair_of
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.readout import Paired, Readout
from replay.results.record import Summary, as_result
from replay.stats import pass_through
from replay.stats.pass_through import Lifts

POOL, SHOPS, TESTS = 180, 1_000, 12
#: The lifts in clicks by which the tests of fixed budgets are grouped.
CLICK_LIFTS = (0.0, 0.03, 0.08, 0.15, 1.0)
Draw = Callable[[Generator, int], Floats]
#: How tests may differ in their own pass-through.
SPREADS: dict[str, Draw] = {
    "0.5 ± 0.4": lambda rng, tests: rng.normal(0.5, 0.4, tests),
    "0 or 1, at even odds": lambda rng, tests: rng.choice([0.0, 1.0], tests),
    "1, but 0 in a fifth": lambda rng, tests: rng.choice([0.0, 1.0], tests, p=[0.2, 0.8]),
}


def tests_of(share: float, count: int, metric: str) -> list[Summary]:
    """The new ranker heeds appeal more or less than the old one, by a different amount in each."""
    rng, found = np.random.default_rng(round(100 * share)), []
    for _ in range(count):
        weights = (0.3, rng.uniform(-0.1, 0.7))
        shop = ShopTest(4_000, shoppers="budget", appeal_weights=weights, pass_through=share)
        log, lists, *_ = shop.generate(int(rng.integers(2**32)))
        found.append(
            compared_without_import(
                log, [metric, "clicks"], inputs=lists, anytime=False, trust="decomposed"
            )
        )
    return found


def _pairs(summaries: list[Summary], metric: str, from_intervals: bool) -> list[Paired]:
    pairs = []
    for summary in summaries:
        readout = as_result(summary)
        assert isinstance(readout, Readout)
        pairs.append(pair_of(replace(readout, paired=[]) if from_intervals else readout, metric))
    return [pair for pair in pairs if pair]


def _cells(pairs: list[Paired], truth: float) -> list[str]:
    rng = np.random.default_rng(0)
    shops = [
        estimate([pairs[n] for n in rng.permutation(len(pairs))[:TESTS]]) for _ in range(SHOPS)
    ]
    holds = [low is None or high is None or low <= truth <= high for _, low, high in shops]
    fails = [high is not None and high < 1 for *_, high in shops]
    bounded = [high is not None for *_, high in shops]
    return [f"{np.mean(share):.1%}" for share in (holds, fails, bounded)]


def _by_lift_in_clicks(summaries: list[Summary]) -> Grid:
    lifts = np.abs([lift_row(one, "ab", "clicks")["lift"] for one in summaries])
    wrong = np.array([one["answer"]["likely_ranker"] is not None for one in summaries])
    rows = []
    for low, high in pairwise(CLICK_LIFTS):
        chosen = wrong[(low <= lifts) & (lifts < high)].tolist()
        if len(chosen) > 1:
            rows.append([f"{low:.0%} to {high:.0%}", str(len(chosen)), mean(chosen)])
    return Grid(["fixed budgets: difference in clicks", "tests", "a likely winner is named"], rows)


def holds_among_unlike_tests(
    draw: Draw, tests: int, error: float, shops: int, rng: Generator
) -> list[bool]:
    """For lifts that are drawn directly. `error` is A/B's; that of `decomposed` is 0.4 of it."""
    truth, ones, holds = draw(rng, 100_000).mean(), np.ones(tests), []
    own, rest = (0.4 * error) ** 2, (1 - 0.4**2) * error**2
    for _ in range(shops):
        real, shared = rng.normal(0, 0.05, tests), rng.normal(0, own**0.5, tests)
        plain = draw(rng, tests) * real + shared + rng.normal(0, rest**0.5, tests)
        lifts = Lifts(real + shared, plain, own * ones, (own + rest) * ones, own * ones)
        _, low, high = pass_through.pass_through(lifts)
        holds.append(low is None or high is None or low <= truth <= high)
    return holds


def _among_unlike_tests() -> Grid:
    rng, sizes = (
        np.random.default_rng(0),
        [(6, 0.02), (12, 0.06), (12, 0.02), (12, 0.006), (30, 0.006)],
    )
    rows = [
        [name, *(mean(holds_among_unlike_tests(draw, *size, SHOPS, rng)) for size in sizes)]
        for name, draw in SPREADS.items()
    ]
    return Grid(["the interval holds", *(f"{n} tests, ± {error:.1%}" for n, error in sizes)], rows)


def main() -> None:
    logger.disabled, rows = True, []
    print(_among_unlike_tests().markdown(), flush=True)
    for metric in ("dwell", "revenue"):
        for truth in (0.0, 0.5, 1.0):
            summaries = tests_of(truth, POOL, metric)
            for form, from_intervals in (("today's", False), ("3", True)):
                cells = _cells(_pairs(summaries, metric, from_intervals), truth)
                rows.append([metric, f"{truth:g}", form, *cells])
            if truth == 0:
                print(metric, _by_lift_in_clicks(summaries).markdown(), sep="\n", flush=True)
    header = ["metric", "pass-through", "format", "holds", "the check fails", "has ends"]
    print(Grid(header, rows).markdown())


if __name__ == "__main__":
    main()
