"""How often `compare` names a false winner, and a true one: `python -m benchmarks.readouts`.

Every log is synthetic and properly randomised. `old` shows the items a, b and c, and `new` shows d
in place of a. Those two are alike, unless d's clicks are said to be worth more.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.random import Generator

import replay
from benchmarks.logs import mean, stored
from replay.arrays import Counts, Floats
from replay.notices import logger
from replay.report.grid import Grid

QUERIES, EACH_DAY, DAYS = 200, 200, 14
#: A Monday.
START = np.datetime64("2026-11-02", "s")
ITEMS, OLD, NEW = np.array([*"abcd"]), [0, 1, 2], [3, 1, 2]
LISTS = {"old": ITEMS[OLD].tolist(), "new": ITEMS[NEW].tolist()}
#: By item, its attraction; and by position, the chance of a look.
ATTRACTION, LOOK = np.array([0.3, 0.25, 0.2, 0.3]), np.array([1, 0.6, 0.4])


def day_of_traffic(
    day: int,
    shown: Counts,
    rng: Generator,
    lift: float = 0.0,
    clicks: float = 1.0,
    reads: Floats | float = 1.0,
    **record: Any,
) -> pl.DataFrame:
    """`Trial`'s records with their clicks. `shown` has `EACH_DAY` rows for each query.

    `clicks` and `reads` are factors on the chance of a click, and on its value.
    """
    clicked = rng.random(shown.shape) < clicks * ATTRACTION[shown] * LOOK
    dwell = (
        rng.exponential(30, shown.shape) * np.reshape(reads, (-1, 1)) * (1 + lift * (shown == 3))
    )
    number = day * len(shown) + np.arange(len(shown))
    seconds = day * 86_400 + rng.integers(86_400, size=len(shown))
    rows = pl.DataFrame(
        {
            "impression": number,
            "user": number,
            "query": np.arange(len(shown)) // EACH_DAY,
            "time": (START + seconds).astype("datetime64[ms]"),
            "items": pl.Series(ITEMS[shown.ravel()]).reshape(shown.shape).arr.to_list(),
            "clicked": pl.Series(clicked).arr.to_list(),
            "dwell": pl.Series(dwell * clicked).arr.to_list(),
        }
    )
    fields = {"trial": "spring", "method": "ab", "lists": json.dumps(LISTS), **record}
    return rows.with_columns(
        **{k: pl.Series(v) if isinstance(v, np.ndarray) else pl.lit(v) for k, v in fields.items()}
    )


def ab_day(day: int, share: float, queries: int, rng: Generator, **more: Any) -> pl.DataFrame:
    is_new = rng.random(queries * EACH_DAY) < share
    more |= {"ranker": np.where(is_new, "new", "old")}
    more |= {"split": json.dumps({"new": share, "old": 1 - share})}
    return day_of_traffic(day, np.where(is_new[:, None], NEW, OLD), rng, **more)


def steady(lift: float, queries: int, rng: Generator) -> pl.DataFrame:
    return pl.concat(ab_day(day, 0.5, queries, rng, lift=lift) for day in range(DAYS))


def tailored(lift: float, queries: int, rng: Generator) -> pl.DataFrame:
    """`new` changes the list only for members, who read twice as long."""
    days = []
    for day in range(DAYS):
        is_member, is_new = rng.random((2, queries * EACH_DAY)) < 0.5
        alike = json.dumps(LISTS | {"new": LISTS["old"]})
        record: dict[str, Any] = {
            "ranker": np.where(is_new, "new", "old"),
            "lists": np.where(is_member, json.dumps(LISTS), alike),
        }
        shown = np.where((is_new & is_member)[:, None], NEW, OLD)
        days.append(day_of_traffic(day, shown, rng, lift, reads=1.0 + is_member, **record))
    return pl.concat(days)


def ramp(lift: float, queries: int, rng: Generator) -> pl.DataFrame:
    """From 5% to half of the users, with reads that are half as long again in the second week."""
    return pl.concat(
        ab_day(day, 0.05 if day < 7 else 0.5, queries, rng, lift=lift, reads=1 if day < 7 else 1.5)
        for day in range(DAYS)
    )


Log = Callable[[float, int, Generator], pl.DataFrame]


def winners(make: Log, lift: float, method: str | None, queries: int = QUERIES) -> list[str | None]:
    with stored(make(lift, queries, np.random.default_rng(2027))) as store:
        return [*replay.compare(store, by="query", methods=method).summary["best"].values()]


def _scheduled(schedule: Path, queries: int, rng: Generator) -> Counts:
    entries, shown = json.loads(schedule.read_text())["queries"], []
    for entry in (entries[str(query)] for query in range(queries)):
        shares = np.array(entry["shares"]) / sum(entry["shares"])
        shown.append(rng.choice(ITEMS.searchsorted(entry["rankings"]), EACH_DAY, p=shares))
    return np.concatenate(shown)


def nightly(method: str, lift: float, queries: int = QUERIES) -> list[str | None]:
    """By query, the first winner that any night names. Users click 60% more at the weekend."""
    rng, first = np.random.default_rng(2027), dict[str, str | None]()
    with tempfile.TemporaryDirectory() as folder:
        store, out = Path(folder, "store"), Path(folder, "night")
        for day in range(DAYS):
            more: dict[str, Any] = {"lift": lift, "clicks": 1.6 if day % 7 > 4 else 1}
            shown = np.where(rng.random((queries * EACH_DAY, 1)) < 0.5, NEW, OLD)
            if day:
                shown = _scheduled(out / "schedule.json", queries, rng)
            log = day_of_traffic(day, shown, rng, method=method, **more)
            replay.import_log(log, store, append=day > 0)
            best = replay.compare(store, out, by="query", methods=method).summary["best"]
            first = {query: first.get(query) or winner for query, winner in best.items()}
    return [*first.values()]


def filled_dwell(seed: int) -> pl.DataFrame:
    """An A/B log with click times, in which `new` gets more clicks and 10% less dwell."""
    rng = np.random.default_rng(seed)
    log = pl.concat(ab_day(day, 0.5, 2, rng) for day in range(DAYS + 1)).drop("lists", "split")
    is_new = (log["ranker"] == "new").to_numpy()[:, None]
    clicked = rng.random((len(log), 3)) < ATTRACTION[OLD] * LOOK * (1 + 0.125 * is_new)
    dwell = rng.exponential(30, clicked.shape) * clicked * (1 - 0.2 * is_new)
    times = np.where(clicked, 1.7e9 + dwell.cumsum(axis=1) - dwell, np.nan)
    return log.drop("dwell", "trial", "method").with_columns(
        clicked=pl.Series(clicked).arr.to_list(),
        click_times=pl.Series(times.ravel(), nan_to_null=True).reshape(times.shape).arr.to_list(),
    )


def _launches_on_filled_dwell(seed: int) -> bool:
    with stored(filled_dwell(seed), dwell_from_clicks=True) as store:
        return replay.compare(store, metric="dwell").summary["answer"]["ranker"] == "new"


def _exit_code_where_the_control_wins() -> int:
    with stored(steady(-0.9, QUERIES, np.random.default_rng(2027))) as store:
        command = [sys.executable, "-m", "replay", "compare", store, "--by=query", "--exit-code"]
        return subprocess.run(command, capture_output=True).returncode  # type: ignore[arg-type]


def _rows() -> Iterator[list[str]]:
    def row(name: str, method: str | None, run: Callable[..., list[str | None]]) -> list[str]:
        false, true = run(lift=0.0), run(lift=0.6)
        found = mean([winner is not None for winner in false]), mean([w == "new" for w in true])
        return [name, method or "the default", *found]

    logs = {"a steady test": steady, "lists that differ for members": tailored, "a ramp": ramp}
    for name, make in logs.items():
        for method in (None, "ab", "contrast"):
            yield row(name, method, partial(winners, make, method=method))
    for method in ("thompson", "contrast", "dirv"):
        yield row("nightly schedules, read each night", method, partial(nightly, method))


def main() -> None:
    logger.disabled = True
    header = [f"{QUERIES} synthetic queries", "read with", "false winners", "a 33% lift is found"]
    print(Grid(header, [*_rows()], (0, 1)).markdown(), "\n", flush=True)
    print(f"--exit-code, where the control wins every query: {_exit_code_where_the_control_wins()}")
    launched = mean([*map(_launches_on_filled_dwell, range(QUERIES))])
    print(f"Launched on dwell from click times, which truly falls by 10%: {launched}")


if __name__ == "__main__":
    main()
