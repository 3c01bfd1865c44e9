"""How often `compare` would launch the wrong ranker: `python -m benchmarks.launch [CASE...]`.

Every log is synthetic.
"""

import sys
from collections import Counter
from typing import Any, NamedTuple

import replay
from benchmarks.logs import mean
from benchmarks.shop_orders import Shop
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.record import Summary

LOGS = 200
ASKED: dict[str, Any] = {"segment": ["device", "country"], "at_most": {"latency_ms": 0.05}}


class Case(NamedTuple):
    shop: Shop
    #: The rankers that it is right to name.
    right: tuple[str, ...] = ()


CASES = {
    "clean, no lift": Case(Shop()),
    "clean, a lift of 20%": Case(Shop(conversion=(0.15, 0.18)), ("new",)),
    "equally slow buyers": Case(Shop(delay=(48, 48))),
    "orders move into search": Case(
        Shop(conversion=(0.15, 0.18), other_orders=(0.5, 0.325)), ("old",)
    ),
    "slower, with more empty searches": Case(
        Shop(conversion=(0.15, 0.19), no_results=(0.03, 0.06), latency_ms=(80, 115)), ("old",)
    ),
    "lost users, near 1:2": Case(Shop(conversion=(0.04, 0.04), other_orders=(0.1, 0.1), lost=0.6)),
    "one arm's buyers are slow": Case(Shop(delay=(1, 48))),
    "a ramp in a rising season": Case(Shop(shares=(0.05, 0.5), season=1.5)),
}


def read_out(case: Case, seed: int) -> Summary:
    with case.shop.stored(seed) as store:
        return replay.compare(store, metric="revenue", **ASKED).summary


def _row(name: str, logs: int) -> list[str]:
    case = CASES[name]
    summaries = [read_out(case, seed) for seed in range(logs)]
    answers = [summary["answer"] for summary in summaries]
    wrong = [answer["ranker"] not in (None, *case.right) for answer in answers]
    alarms = ["differs by" in " ".join(answer["reasons"]) for answer in answers]
    statuses = Counter(answer["status"] for answer in answers)
    stopped = [answer["status"] in ("blocked", "invalid") for answer in answers]
    return [name, mean(wrong), mean(alarms), mean(stopped), str(dict(statuses.most_common()))]


def main() -> None:
    logger.disabled = True
    rows = [_row(name, LOGS) for name in sys.argv[1:] or CASES]
    header = ["", "wrong winner", "a segment's false alarm", "blocked or invalid", "statuses"]
    print(Grid(header, rows, (0, 4)).markdown())


if __name__ == "__main__":
    main()
