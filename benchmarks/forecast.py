"""The forecast beside live runs of synthetic users: `python -m benchmarks.forecast [TABLE]`."""

import math
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np

import replay
from benchmarks.logged_users import IMPRESSIONS, KINDS, METHODS, SIZES, Topic, live, log_of, topics
from replay.notices import logger
from replay.report.grid import Grid
from replay.results.record import Summary

SEED = 2026
#: How far the forecast error may be from the live one.
BOUNDS = {"large": 0.025, "small": 0.06}


def forecasts(users: list[Topic], size: str, seed: int, *repeats: int) -> list[Summary]:
    with tempfile.TemporaryDirectory() as folder:
        store = replay.import_log(log_of(users, size, seed), Path(folder) / "store").store
        return [
            replay.forecast(store, methods=METHODS, impressions=IMPRESSIONS, repeats=n).summary
            for n in repeats
        ]


def finals(summary: Summary, suffix: str = "") -> np.ndarray:
    return np.array([summary["methods"][m][summary["basis"] + suffix][-1] for m in METHODS])


def _cell(summary: Summary) -> str:
    means = " / ".join(f"{error:.3f}" for error in finals(summary))
    return f"{means} ± {finals(summary, '_se').max():.3f}"


def errors() -> Grid:
    rows = []
    for kind in KINDS:
        real = live(users := topics(kind, SEED), 200)
        rows.append([kind, _cell(real)])
        for size in SIZES:
            (found,) = forecasts(users, size, SEED, 100)
            gap = np.abs(finals(found) - finals(real)).max()
            rows[-1] += [_cell(found), f"{gap:.3f}" + (" MISSED" if gap > BOUNDS[size] else "")]
    header = [title for size in SIZES for title in (f"{size} log", f"gap, at most {BOUNDS[size]}")]
    return Grid(["users", "live", *header], rows)


def holds(found: dict[str, float | None], saving: float | None) -> bool:
    """A saving or a lower end that is null means that the target is not reached."""
    low, truth, high = (
        -math.inf if x is None else x for x in (found["saving_low"], saving, found["saving_high"])
    )
    return low <= truth <= high


def savings(logs: int = 6, repeats: tuple[int, ...] = (30, 150)) -> Grid:
    """Each log is of the same users, with new impressions."""
    held: dict[str, list[list[bool]]] = {size: [] for size in SIZES}
    for kind in ("cascade", "onward", "rival", "redundant"):
        real = live(users := topics(kind, SEED), 600)["methods"]
        for size, seed in product(SIZES, range(logs)):
            runs = [found["methods"] for found in forecasts(users, size, seed, *repeats)]
            held[size] += [[holds(run[m], real[m]["saving"]) for run in runs] for m in METHODS[1:]]
    rows = [[size, *(f"{n} of {len(x)}" for n in np.sum(x, axis=0))] for size, x in held.items()]
    return Grid(["log", *(f"intervals that hold, {n} repeats" for n in repeats)], rows)


def main() -> None:
    logger.disabled = True
    for table in (errors, savings):
        if table.__name__ in (sys.argv[1:] or [table.__name__]):
            print(table().markdown(), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
