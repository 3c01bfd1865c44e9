"""How often `compare` is wrong, where the answer is known: `python -m benchmarks.compare`.

It needs REPLAY_DATA.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from benchmarks.feed import Feed
from benchmarks.logs import SECOND_WEEK, compared, kuairand, mean, public, stored
from data import slantour
from replay.live.compare.ab_log import ABLog
from replay.live.compare.estimators.ab import ABEstimator
from replay.live.compare.estimators.adjusted import Adjusted
from replay.live.compare.estimators.base import Estimator
from replay.live.compare.loading import load
from replay.live.compare.planning import needed
from replay.live.compare.question import Question
from replay.live.compare.scope import scope_of
from replay.notices import logger
from replay.report.grid import Grid
from replay.stats.cells import Cells
from replay.stats.confidence import Confidence
from replay.store import views
from replay.store.filtering import parse_time
from replay.store.manifest import Store


def users_of(store: Path, metric: str, since: str | None = None) -> ABLog:
    """Each user's sums, from a store without rankers."""
    opened, question = (
        Store.open(store),
        Question(metrics=[metric], since=parse_time("--since", since)),
    )
    with views.read(opened, indexed=False) as connection:
        return load(scope_of(connection, opened, question), None).log


def a_a_tests(
    log: ABLog, estimator: Estimator, metric: str, splits: int
) -> tuple[list[bool], list[float]]:
    """For each random split of the users: whether one look names a winner, and the variance."""
    rng, named, variances = np.random.default_rng(0), [], []
    for _ in range(splits):
        cells = replace(log.cells, arm=rng.integers(2, size=len(log.cells.arm)))
        measured = estimator.measure(replace(log, cells=cells), metric)["impression"]
        named.append(Confidence(cells, 2).winner(measured, 0) is not None)
        variances.append(measured.difference(1, 0)[1] ** 2)
    return named, variances


def _synthetic_test(users: int, lift: float, rng: Generator) -> ABLog:
    impressions, arm = rng.geometric(0.25, users).astype(float), rng.integers(2, size=users)
    clicks = rng.binomial(impressions.astype(int), rng.beta(2, 4, users))
    totals = clicks * rng.lognormal(3, 0.7, users) * (1 + lift * arm)
    cells = Cells(2, np.arange(users), arm, np.ones(users), impressions, {"dwell": totals})
    return ABLog(["old", "new"], 0, cells)


def planned_tests(tests: int, anytime: bool, lift: float = 0.1) -> list[bool]:
    """Each is planned on a synthetic log without any lift. Says whether each then finds `lift`."""
    rng, found = np.random.default_rng(0), []
    for _ in range(tests):
        pilot = _synthetic_test(5_000, 0.0, rng)
        measured = ABEstimator().measure(pilot, "dwell")["impression"]
        plan = needed(pilot, measured, Confidence(pilot.cells, 2, anytime), lift, None)
        test = _synthetic_test((plan.impressions or 0) // 4, lift, rng)
        found.append(
            Confidence(test.cells, 2, anytime).winner(
                ABEstimator().measure(test, "dwell")["impression"], 0
            )
            == 1
        )
    return found


def _real_logs(splits: int = 1_000) -> Grid:
    rows = []
    for year in (2018, 2020):
        with stored(slantour.convert(public(f"slantour/{year}.parquet")).drop("ranker")) as store:
            named, _ = a_a_tests(users_of(store, "clicks"), ABEstimator(), "clicks", splits)
        rows.append([f"SLAN tour {year}, clicks", "ab", mean(named), ""])
    with stored(kuairand(public("kuairand"))) as store:
        for metric in ("watch_time", "clicks"):
            log, plain = users_of(store, metric, SECOND_WEEK), 1.0
            for estimator in (ABEstimator(), Adjusted()):
                named, variances = a_a_tests(log, estimator, metric, splits)
                plain = float(np.mean(variances)) if estimator.name == ABEstimator.name else plain
                ratio = f"{np.mean(variances) / plain:.2f}"
                rows.append([f"KuaiRand, {metric}", estimator.name, mean(named), ratio])
    return Grid(
        ["A/A splits of", "estimator", "name a winner", "variance over A/B's"], rows, (0, 1)
    )


def _trade_off() -> Grid:
    """Cascade users, and a treatment that trades value for clicks. The control is better."""
    rows = []
    for requests, logs in ((3_000, 100), (30_000, 60), (300_000, 20)):
        feed = Feed(requests, requests // 20, cascade=True, for_value=-0.3)
        named = [compared(feed.tables(seed)[0])["answer"]["ranker"] for seed in range(logs)]
        counts = (named.count(ranker) for ranker in ("control", None, "treatment"))
        rows.append([f"{requests:,}", str(logs), *map(str, counts)])
    return Grid(["requests", "logs", "right", "no winner", "wrong"], rows)


def main() -> None:
    logger.disabled = True
    print(_real_logs().markdown(), end="\n\n", flush=True)
    for looks, anytime in (("one look", False), ("any-time", True)):
        found = mean(planned_tests(1_000, anytime))
        print(f"Planned tests that find their lift, {looks}: {found}\n", flush=True)
    print(_trade_off().markdown())


if __name__ == "__main__":
    main()
