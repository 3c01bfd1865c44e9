"""`replay train-variance`."""

from pathlib import Path
from typing import Annotated

from replay.commands import flags
from replay.commands.flags import Flag
from replay.errors import ReplayError, check_choice, check_count
from replay.notices import logger
from replay.report import figures
from replay.store import views
from replay.store.manifest import CLICKS, Store
from replay.study.models.variance.boosting import OBJECTIVES
from replay.study.models.variance.model import (
    FIGURE,
    LEAST_VALUES,
    SIGNATURES,
    VarianceModel,
    model_files,
    train,
    unused_features,
)
from replay.system.database import MEMORY_LIMIT
from replay.system.files import check_writable, portable, write_folder
from replay.system.folders import check_ours, claimed
from replay.system.progress import progress


def train_variance(
    store: flags.StorePath,
    out: flags.Out = None,
    *,
    metric: flags.Metric = None,
    features: Annotated[flags.Names, Flag("A,B", "Item features to use.", "all")] = None,
    min_values: Annotated[
        int, Flag("N", "Values that an item needs, to be trained on.")
    ] = LEAST_VALUES,
    objective: Annotated[
        str, Flag("rmse|gamma", "Fit the largest variances best, or all alike as ratios.")
    ] = "rmse",
    seed: flags.Seed = flags.SEED,
    memory_limit: flags.MemoryLimit = MEMORY_LIMIT,
) -> VarianceModel:
    """Train LightGBM to predict the variance of each item's values from its features."""
    check_count("--min-values", min_values, 2, 10**12)
    check_choice("--objective", objective, OBJECTIVES)
    check_count("--seed", seed, 0)
    if out is not None:
        check_writable(Path(out))
        check_ours(Path(out), SIGNATURES)
    if isinstance(features, str):
        features = [name.strip() for name in features.split(",") if name.strip()]
    opened = Store.open(store)
    if (metric := opened.metric(metric)) == CLICKS:
        raise ReplayError(
            f"Every click in {store} is worth 1 on the metric clicks, so it has no variance to "
            "predict. Name another --metric, or import one with --map value=COLUMN."
        )
    settings = {"store": portable(store), "metric": metric, "min_values": min_values, "seed": seed}
    settings |= {"objective": objective, "synthetic": opened.synthetic}
    with views.read(opened, memory_limit) as db, progress("Training"):
        model = train(db, features, settings)
    for sentence in unused_features(model):
        logger.warning(sentence)
    if objective == "rmse" and model.metrics["rmse"] >= model.metrics["rmse_constant"]:
        logger.warning("The model predicts no better than a constant. Try other --features.")
    if out is not None:
        figure = figures.predicted_against_actual(model.predictions, model.metrics)
        with claimed(Path(out), SIGNATURES, "model"):
            write_folder(Path(out), {FIGURE: figures.image(figure, "svg"), **model_files(model)})
        logger.info(f"The model is in {out}")
    return model
