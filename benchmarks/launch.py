"""How often `compare` launches a loser, and holds a winner back: `python -m benchmarks.launch`.

Every log is synthetic. Words on the command line choose the cases whose names have them. The
environment variable LOGS sets the number of logs for each case.
"""

import multiprocessing
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import replay
from benchmarks.logs import compared_without_import, lift_row, mean
from benchmarks.shop_orders import Shop
from benchmarks.shop_rankers import ShopTest
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.record import Summary

LOGS = int(os.environ.get("LOGS", "200"))
#: A look on day 7 stands for those before day 14, which the check `length` holds back.
DAILY = (7, *range(14, 19))


class Case(NamedTuple):
    shop: Shop | ShopTest
    flags: dict[str, Any] | None = None
    #: The days on which the log so far is read out. None stands for the whole log.
    looks: tuple[int | None, ...] = (None,)


_READING = Shop(dwell=(30, 30), has_orders=False)
_NOVELTY = Shop(novelty=2.0)
_BY_REVENUE = {"metric": "revenue"}
#: In each, the new ranker must not be launched.
LOSERS = {
    "the control is surely better": Case(Shop(conversion=(0.2, 0.13))),
    "a worse `dense` against `trunk`": Case(Shop(conversion=(0.2, 0.13), names=("trunk", "dense"))),
    "dwell rises, and total revenue falls": Case(Shop(conversion=(0.2, 0.12), dwell=(30, 36))),
    "the same, with `--metric dwell`": Case(
        Shop(conversion=(0.2, 0.12), dwell=(30, 36)), {"metric": "dwell"}
    ),
    "latency just past its limit": Case(
        Shop(conversion=(0.15, 0.22), latency_ms=(80, 84.2)), {"at_most": "latency_ms=5%"}
    ),
    "equal rankers, each day": Case(Shop(days=18), looks=DAILY),
    "sales only move into search": Case(Shop(conversion=(0.15, 0.2), other_orders=(0.5, 0.403))),
    "the same, with `--metric revenue`": Case(
        Shop(conversion=(0.15, 0.2), other_orders=(0.5, 0.403)), _BY_REVENUE
    ),
    "novelty that is gone in a week": Case(_NOVELTY),
    "novelty, each day": Case(replace(_NOVELTY, days=18), looks=DAILY),
    "novelty for each user": Case(replace(_NOVELTY, novelty=1.0, is_personal=True)),
    "novelty of half the size, each day": Case(Shop(novelty=1.0, days=18), looks=DAILY),
    "users return less, and read more": Case(
        replace(
            _READING, dwell=(30, 32.6), stays_away=0.1, activity_spread=1.0, searches_per_user=20
        )
    ),
    "fixed budgets": Case(ShopTest(4_000, shoppers="budget", appeal_weights=(0.3, 0.6))),
    "half of one arm's users are lost": Case(Shop(lost=1.0, has_split=False)),
    "one app version logs milliseconds": Case(replace(_READING, in_milliseconds=0.1)),
    "the control loses values, `--missing zero`": Case(
        replace(_READING, without_dwell=0.15, names=("new", "old"))
    ),
    "the control's buyers are slow": Case(Shop(delay=(48, 1))),
    "a ramp in a rising season": Case(Shop(shares=(0.05, 0.5), season=1.5)),
}
#: In each, the new ranker has a steady gain.
WINNERS = {
    "conversion +35%": Case(Shop(conversion=(0.15, 0.2025))),
    "the same, with `--metric revenue`": Case(Shop(conversion=(0.15, 0.2025)), _BY_REVENUE),
    "conversion +60%, in a falling season": Case(Shop(conversion=(0.15, 0.24), season=0.7)),
    "dwell +10%": Case(replace(_READING, dwell=(30, 33))),
    "dwell +15%, with uneven users": Case(replace(_READING, dwell=(30, 34.5), activity_spread=0.8)),
}


def read_out(case: Case, seed: int, days: int | None = None) -> Summary:
    logger.disabled, shop = True, case.shop
    if isinstance(shop, ShopTest):
        log, lists, *_ = shop.generate(seed)
        return compared_without_import(log.drop("revenue"), ["dwell"], inputs=lists)
    if shop.without_dwell:  # Only an import fills values in.
        with tempfile.TemporaryDirectory() as folder:
            return replay.compare(shop.imported(seed, Path(folder) / "store")).summary
    with shop.stored(seed, days) as store:
        return replay.compare(store, **case.flags or {}).summary


def launches(answer: Summary) -> bool:
    return answer["status"] == "winner" or answer["likely_ranker"] not in (None, "old", "trunk")


def last_answer(case: Case, seed: int) -> Summary:
    """That of the first look that launches, or else of the last."""
    for days in case.looks:
        if launches(answer := read_out(case, seed, days)["answer"]):
            break
    return answer


def _of_loser(pool: Executor, case: Case) -> list[str]:
    answers = [*pool.map(partial(last_answer, case), range(LOGS))]
    statuses = Counter(str(answer["status"]) for answer in answers).most_common()
    return [mean([*map(launches, answers)]), ", ".join(f"{n} {name}" for name, n in statuses)]


def _is_sure(summary: Summary) -> bool:
    """Before any check has had its say."""
    metric = summary["settings"]["metric"]
    per = "user" if metric == "total_revenue" else "impression"
    return lift_row(summary, "ab", metric, per)["low"] > 0


def _of_winner(pool: Executor, case: Case) -> list[str]:
    wins = [*filter(_is_sure, pool.map(partial(read_out, case), range(LOGS)))]
    withheld = [one for one in wins if one["answer"]["status"] != "winner"]
    failed = Counter(c["name"] for one in withheld for c in one["checks"] if not c["passed"])
    causes = ", ".join(f"{n} {name}" for name, n in failed.most_common())
    return [str(len(wins)), mean([one in withheld for one in wins]), causes]


def _cost_of_looking(pool: Executor) -> Grid:
    """The test runs for two weeks, and the log for the order window more."""
    shop, rows = Shop(days=22, searches_per_user=8, conversion=(0.15, 0.185)), []
    ways = {"any-time": {"until": "2026-11-15"}, "`--ends`": {"ends": "2026-11-14"}}
    for name, flags in ways.items():
        row = [name]
        for lift in (0.1, 0.01):
            case = Case(shop, {"metric": "revenue", "lift": lift, **flags})
            logs = LOGS if lift == 0.1 else 20
            found = [*pool.map(partial(read_out, case), range(logs))]
            if lift == 0.1:
                row.append(mean([one["answer"]["status"] == "winner" for one in found]))
            row.append(mean([one["needed"]["ab"]["impressions"] for one in found], ",.0f"))
        rows.append(row)
    return Grid(["intervals", "wins", "impressions to find 10%", "to find 1%"], rows)


def main() -> None:
    def is_chosen(name: str) -> bool:
        return any(word in name for word in sys.argv[1:] or [""])

    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        rows = [[name, *_of_loser(pool, case)] for name, case in LOSERS.items() if is_chosen(name)]
        print(Grid(["loser", "launched", "last status"], rows, (0, 2)).markdown(), "\n", flush=True)
        rows = [
            [name, *_of_winner(pool, case)] for name, case in WINNERS.items() if is_chosen(name)
        ]
        print(Grid(["winner", "sure", "withheld", "by"], rows, (0, 3)).markdown(), "\n", flush=True)
        if is_chosen("any-time"):
            print(_cost_of_looking(pool).markdown())


if __name__ == "__main__":
    main()
