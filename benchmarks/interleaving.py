"""Interleaving beside other methods.

`python -m benchmarks.interleaving [--letor DIR]... [--store STORE:METRIC]...`
"""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

import replay
from replay.ingest.formats.svmlight import read_letor
from replay.methods.catalogue import BUILT_IN
from replay.notices import logger
from replay.report.display import Results
from replay.report.grid import Grid
from replay.simulation.worlds.letor import choose_features

#: Two input rankings, so that every method can run.
FLAGS = {"methods": "all", "seed": 2026, "impressions": 2_000}
Run = Callable[[], Results]


def columns(letor: list[Path], stores: list[str]) -> Iterator[tuple[str, list[Run]]]:
    """Each column's title and runs. In LETOR, each pair of the usual features has a run."""
    for folder in letor:
        files = sorted(folder.glob("S*.txt"))
        pairs = [*combinations(choose_features(read_letor(files), None), 2)]
        for metric in ("clicks", "dwell"):
            run = partial(replay.simulate, "letor", files, by="ranker", metric=metric, repeats=30)
            yield f"{folder.name} {metric}", [partial(run, features=p, **FLAGS) for p in pairs]
    for store, _, value in (given.partition(":") for given in stores):
        for metric in ("clicks", value):
            run = partial(replay.forecast, store, metric=metric, rankings=2, repeats=40)
            yield f"{Path(store).name} {metric}", [partial(run, **FLAGS)]


def finals(results: Results) -> list[list[float]]:
    """By method, the final error and its standard error."""
    found, basis = results.summary["methods"], results.summary["basis"]
    return [[found[method][basis + end][-1] for end in ("", "_se")] for method in BUILT_IN]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--letor", action="append", default=[], type=Path)
    parser.add_argument("--store", action="append", default=[])
    logger.disabled, given, rows = True, parser.parse_args(), []
    for title, runs in columns(given.letor, given.store):
        found = np.array([finals(run()) for run in runs])
        means, errors = found[..., 0].mean(0), np.linalg.norm(found[..., 1], axis=0) / len(runs)
        rows.append([title, *(f"{m:.2f} ± {e:.2f}" for m, e in zip(means, errors, strict=True))])
    header, *by_method = zip(["method", *BUILT_IN], *rows, strict=True)
    print(Grid(header, by_method).markdown())


if __name__ == "__main__":
    main()
