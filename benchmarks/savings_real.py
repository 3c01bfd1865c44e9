"""The replay on real logs: `python -m benchmarks.savings_real`. It needs REPLAY_DATA.

It gives each method's saving, how far that moves with the seed, and how often a method is accused
of a bias once the values are shuffled.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import replay
from benchmarks.logs import mean, public, stored
from data import cambridge, fti, seme, yandex
from replay.notices import logger
from replay.report.grid import Grid, with_error
from replay.results.record import Summary
from replay.results.wording import saving_in_words
from replay.simulation.worlds.demo_log import write_demo_log

METHODS, SEEDS, SHUFFLES = ("ab", "dirv", "decomposed", "learned"), 10, 40
SHORT: dict[str, Any] = {"impressions": 1_000, "repeats": 64}


def shuffled(log: pl.DataFrame, metric: str, seed: int) -> pl.DataFrame:
    """Each click gets the value of a random click of its query, so every assumption holds."""
    marks = "clicked" if "clicked" in log.columns else "clicked_items"
    rows = log.filter(pl.col(marks).list.len() > 0)
    values = rows.select("impression", "query", marks, metric).explode(marks, metric)
    is_click = pl.col(marks) if marks == "clicked" else pl.col(marks).is_not_null()
    values = values.with_columns(pl.col(metric).shuffle(seed).over("query", is_click))
    lists = values.group_by("impression", maintain_order=True).agg(metric)
    return log.update(lists, on="impression")


def replayed(log: pl.DataFrame, metric: str | None = None, **options: Any) -> replay.Results:
    with stored(log) as store:
        return replay.run(store, metric=metric, **{"methods": METHODS, **options})


def is_accused(summary: Summary, method: str) -> bool:
    found = summary["methods"][method]
    return found["bias_low"] > 0 or found["coverage_high"] < 0.9


def real_logs() -> dict[str, tuple[pl.DataFrame, dict[str, Any]]]:
    """By name, a log and the settings of its replay."""
    searches, ballots = (
        yandex.convert(public("yandex/trainSample")),
        public("cambridge/ballots.csv"),
    )
    return {
        "FTI": (
            fti.convert(public("fti/data.csv")),
            {"depth": 2, "rankings": 12, "impressions": 1_000},
        ),
        "Cambridge": (cambridge.convert(ballots), {"rankings": 22, "impressions": 2_000}),
        "Yandex, clicks": (searches, {"metric": "clicks", "impressions": 1_000}),
        "Yandex, last click": (searches, {"metric": "last_click", "impressions": 1_000}),
        "SEME": (seme.convert(public("seme")), {"impressions": 1_000}),
    }


def _figures(name: str, summary: Summary) -> Iterator[list[str]]:
    plain = summary["methods"]["ab"]
    for method, found in summary["methods"].items():
        if found["miss"] and not found["same_as"]:
            saving, low, high = (
                saving_in_words(found[f"saving{x}"]) for x in ("", "_low", "_high")
            )
            yield [
                name,
                method + (" (named)" if method == summary["answer"]["method"] else ""),
                "" if method == "ab" else f"{saving} ({low} to {high})",
                f"{(found['miss'][-1] / plain['miss'][-1]) ** 2:.2f}",
                with_error(found["error"][-1], found["error_se"][-1]),
            ]


def savings() -> Grid:
    rows: list[list[str]] = []
    for name, (log, options) in real_logs().items():
        rows += _figures(name, replayed(log, methods=None, **options).summary)
    header = ["log", "method", "traffic saved", "squared RMSE over A/B's", "binary error"]
    return Grid(header, rows, (0, 1))


def _over_seeds(name: str, store: Path, options: dict[str, Any]) -> list[str]:
    summaries = [
        replay.run(store, methods=METHODS, seed=n, **options).summary for n in range(SEEDS)
    ]
    named = Counter(one["answer"]["method"] for one in summaries)
    method = max(filter(None, named), key=named.__getitem__)
    ends = [
        [one["methods"][method][f"saving{x}"] for x in ("", "_low", "_high")] for one in summaries
    ]
    saving, low, high = np.array(ends, float).T
    spread, half = saving.std(ddof=1), np.mean(high - low) / 2
    return [
        name,
        f"{method}, {named[method]} times",
        *(f"{x:.1%}" for x in (spread, half)),
        f"{spread / half:.2f}",
    ]


def seeds() -> Grid:
    """How far the named method's saving moves with --seed, beside its interval."""
    with tempfile.TemporaryDirectory() as folder:
        log, items = Path(folder, "log.parquet"), Path(folder, "items.parquet")
        write_demo_log(log, items)
        store = replay.import_log(log, Path(folder, "store"), items=items).store
        rows = [_over_seeds("the synthetic demo", store, {})]
    for name, (real, options) in islice(real_logs().items(), 2):
        with stored(real) as store:
            rows.append(_over_seeds(name, store, options))
    return Grid([f"{SEEDS} seeds", "named", "standard deviation", "half-width", "ratio"], rows)


def accusations() -> Grid:
    rows, logs = [], real_logs()
    for name, metric in (("Yandex, last click", "last_click"), ("SEME", "dwell")):
        found = [
            replayed(shuffled(logs[name][0], metric, n), metric, seed=n, **SHORT).summary
            for n in range(SHUFFLES)
        ]
        rows.append([name, *(mean([is_accused(one, m) for one in found]) for m in METHODS[1:])])
    return Grid([f"accused, in {SHUFFLES} shuffles of the values", *METHODS[1:]], rows)


def main() -> None:
    logger.disabled = True
    for table in (savings, seeds, accusations):
        print(table().markdown(), "\n", flush=True)


if __name__ == "__main__":
    main()
