"""Each objective on KuaiRand, in $REPLAY_DATA, and what it does to DIRV in `simulate news`."""

import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import replay
from replay.notices import logger
from replay.report.grid import Grid, with_error
from replay.study.models.variance.boosting import OBJECTIVES

REPEATS = 400


def _in_news(store: Path, model: replay.VarianceModel | None) -> list[str]:
    found = replay.simulate("news", store, variance_model=model, methods="dirv", repeats=REPEATS)
    row = found.to_polars().row(0, named=True)
    return [with_error(row["error"], row["error_se"])]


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
    print(Grid([*header, "error"], rows).markdown())


if __name__ == "__main__":
    main()
