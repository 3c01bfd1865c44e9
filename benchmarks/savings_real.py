"""The replay on real logs, and with their values shuffled: `python -m benchmarks.savings_real`.

It needs REPLAY_DATA.
"""

from typing import Any

import polars as pl

import replay
from benchmarks.logs import mean, public, stored
from data import seme, yandex
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.record import Summary

METHODS, SHUFFLES = ("ab", "dirv", "decomposed"), 40


def shuffled(log: pl.DataFrame, metric: str, seed: int) -> pl.DataFrame:
    """Each click gets the value of a random click of its query, so every assumption holds."""
    marks = "clicked" if "clicked" in log.columns else "clicked_items"
    rows = log.filter(pl.col(marks).list.len() > 0)
    values = rows.select("impression", "query", marks, metric).explode(marks, metric)
    is_click = pl.col(marks) if marks == "clicked" else pl.col(marks).is_not_null()
    values = values.with_columns(pl.col(metric).shuffle(seed).over("query", is_click))
    lists = values.group_by("impression", maintain_order=True).agg(metric)
    return log.update(lists, on="impression")


def replayed(log: pl.DataFrame, metric: str, **options: Any) -> replay.Results:
    with stored(log) as store:
        return replay.run(store, metric=metric, **{"methods": METHODS, **options})


def is_accused(summary: Summary, method: str) -> bool:
    found = summary["methods"][method]
    return found["bias_low"] > 0 or found["coverage"][-1] < 0.9


def main() -> None:
    logger.disabled, rows = True, []
    logs = {
        "last_click": yandex.convert(public("yandex/trainSample")),
        "dwell": seme.convert(public("seme")),
    }
    print(replayed(logs["last_click"], "clicks", methods=None, repeats=200), "\n")
    for metric, log in logs.items():
        print(replayed(log, metric, methods=None, repeats=200), "\n")
        found = [
            replayed(shuffled(log, metric, n), metric, seed=n).summary for n in range(SHUFFLES)
        ]
        rows.append([metric, *(mean([is_accused(one, m) for one in found]) for m in METHODS)])
    print(Grid(["accused, with values shuffled", *METHODS], rows).markdown())


if __name__ == "__main__":
    main()
