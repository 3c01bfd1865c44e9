"""Each objective on KuaiRand, in $REPLAY_DATA, and what it does to DIRV in `simulate news`."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import replay
from benchmarks.running import runs_of
from replay.api.studies import open_store
from replay.engine.run_settings import RunSettings
from replay.methods.base import Options
from replay.methods.catalogue import resolve
from replay.notices import logger
from replay.report.grid import Grid, with_error
from replay.simulation.simulating import WORLDS, SimulationRequest
from replay.simulation.worlds.simulated import Design
from replay.system.database import MEMORY_LIMIT
from replay.variance.boosting import OBJECTIVES

REPEATS = 400
PLAN = RunSettings(tuple(resolve("dirv")), 10_000, REPEATS, 0, Options())


def _in_news(store: Path, model: replay.VarianceModel | None) -> list[str]:
    """DIRV's RMSE at the first checkpoint, and at the end."""
    opener = partial(open_store, metric=None, variance_model=model, memory_limit=MEMORY_LIMIT)
    request = SimulationRequest([store], Design(), None, None, model, "query", opener)
    world, _ = WORLDS["news"](request)
    (found,) = runs_of(PLAN, [world])
    truth = found.truth[:, None]
    errors = (found.estimates[:, 0] - truth) / truth.mean(axis=-1, keepdims=True)
    # The mean square of the differences between rankings is twice the errors' variance.
    squares = 2 * errors.var(axis=-1, ddof=1)[:, [0, -1]]
    miss = np.sqrt(squares.mean(axis=0))
    return [
        *map(partial(with_error, form=".2%"), miss, squares.std(axis=0) / REPEATS**0.5 / 2 / miss)
    ]


def main() -> None:
    logger.disabled, data = True, Path(os.environ["REPLAY_DATA"], "kuairand")
    with tempfile.TemporaryDirectory() as folder:
        items = data / "video_features_basic_pure.csv"
        store = replay.import_log(data / "*.parquet", Path(folder, "store"), items=items).store
        rows = [["no model", *"----", *_in_news(store, None)]]
        for objective in OBJECTIVES:
            model = replay.train_variance(store, objective=objective)
            lowest = model.predictions.filter(pl.col("actual") <= pl.col("actual").quantile(0.25))
            figures = [model.metrics[name] for name in ("pearson", "spearman", "within_twofold")]
            figures.append(np.median(lowest["predicted"] / lowest["actual"]))
            rows.append([objective, *(f"{x:.2f}" for x in figures), *_in_news(store, model)])
    header = ["objective", "Pearson", "Spearman", "within twofold", "lowest quartile"]
    print(Grid([*header, "RMSE, first checkpoint", "RMSE, at the end"], rows).markdown())


if __name__ == "__main__":
    main()
