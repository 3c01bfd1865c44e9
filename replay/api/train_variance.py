"""`replay train-variance`."""

from pathlib import Path

from replay.api.types import Names, PathLike
from replay.errors import ReplayError, check_choice, check_count
from replay.notices import logger
from replay.report import figures
from replay.store import views
from replay.store.manifest import CLICKS, Store
from replay.system.database import MEMORY_LIMIT
from replay.system.files import check_writable, portable, write_folder
from replay.system.folders import check_ours, claimed
from replay.system.progress import progress
from replay.variance.boosting import OBJECTIVES
from replay.variance.model import (
    FIGURE,
    LEAST_VALUES,
    SIGNATURES,
    VarianceModel,
    model_files,
    train,
    unused_features,
)


def train_variance(
    store: PathLike,
    out: PathLike | None = None,
    *,
    metric: str | None = None,
    features: Names = None,
    min_values: int = LEAST_VALUES,
    objective: str = "rmse",
    seed: int = 0,
    memory_limit: str = MEMORY_LIMIT,
) -> VarianceModel:
    """Train LightGBM to predict the variance of each item's values from its features.

    Args:
        store: A folder that `replay import` made.
        out: The folder to write the model to. In Python it is optional.
        metric: The value whose variance is predicted. By default it is the store's first.
        features: The item features to use. By default it is all of them.
        min_values: The values that an item needs, to be trained on.
        objective: `rmse` fits the largest variances best, and `gamma` fits all alike, as ratios.
        seed: One seed gives one result, on any number of cores.
        memory_limit: The memory that DuckDB may use. Past that, its work spills to disk.

    Returns:
        The `VarianceModel`, which prints as its scores out of fold.

    Raises:
        ReplayError: If the store has no usable features, or fewer than 20 items with enough values.

    Example:
        >>> model = replay.train_variance("replay-demo/store", objective="gamma")
        >>> model.metrics["metric"]
        'dwell'
    """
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
