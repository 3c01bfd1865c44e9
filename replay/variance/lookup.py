"""The predicted variances that methods are given: from a model, or as users bring them."""

from collections.abc import Collection

import polars as pl

from replay.errors import ReplayError
from replay.notices import counted, logger
from replay.store.manifest import Store
from replay.system.database import Database
from replay.variance.model import VarianceModel, out_of_fold_by_item

Predictor = VarianceModel | dict[str, float]


def metric_for(model: Predictor | None, store: Store, metric: str | None) -> str:
    """The metric to use, which by default is the one that the model was trained on."""
    if not isinstance(model, VarianceModel):
        return store.metric(metric)
    trained = model.metrics["metric"]
    metric = store.metric(metric or (trained if trained in store.metrics else None))
    if metric != trained:
        raise ReplayError(
            f"--variance-model predicts the variance of {trained!r}, and the metric is {metric!r}. "
            f"Train a model with --metric {metric}, or leave the model out."
        )
    return metric


def _checked(given: dict[str, float], store: Store, items: Collection[str]) -> dict[str, float]:
    unknown = sorted(item for item in items if item not in given)
    if unknown and len(unknown) == len(items):
        raise ReplayError(
            f"--variance-model has none of the items of {store.path}, such as {unknown[0]!r}. "
            "Write their ids as the log does."
        )
    if unknown:
        logger.warning(f"Not in --variance-model, and so 0: {counted(len(unknown), 'item')}.")
    return given


def predicted_variances(
    model: Predictor | None, db: Database, store: Store, items: Collection[str]
) -> dict[str, float]:
    if model is None:
        return {}
    if isinstance(model, dict):
        return _checked(model, store, items)
    predicted = out_of_fold_by_item(model)
    if store.items and (new := [item for item in items if item not in predicted]):
        db.register("wanted", pl.DataFrame({"item": new}).to_arrow())
        features = db.sql("FROM items SEMI JOIN wanted USING (item)").pl()
        predicted |= dict(zip(features["item"], model.predict(features), strict=True))
    if unknown := sum(item not in predicted for item in items):
        if unknown == len(items):
            raise ReplayError(
                f"--variance-model knows none of the items, and {store.path} has no features for "
                "them. Add features with `replay import --store STORE --append --items FILE`."
            )
        logger.warning(
            f"No features, and so a predicted variance of 0: {counted(unknown, 'item')}."
        )
    return predicted
