"""The predicted variances that a replay or the News simulation gives to its methods."""

from collections.abc import Collection

import polars as pl

from replay.errors import ReplayError
from replay.notices import counted, logger
from replay.store.manifest import Store
from replay.study.models.variance.model import VarianceModel, out_of_fold_by_item
from replay.system.database import Connection
from replay.system.files import PathLike


def open_model(
    given: VarianceModel | PathLike | None, store: Store, metric: str | None
) -> tuple[VarianceModel | None, str]:
    """The model, if one is given, and the metric, which by default is the model's."""
    if given is None:
        return None, store.metric(metric)
    model = given if isinstance(given, VarianceModel) else VarianceModel.load(given)
    trained = model.metrics["metric"]
    metric = store.metric(metric or (trained if trained in store.metrics else None))
    if metric != trained:
        raise ReplayError(
            f"--variance-model predicts the variance of {trained!r}, and the metric is {metric!r}. "
            f"Train a model with --metric {metric}, or leave the model out."
        )
    return model, metric


def predicted_variances(
    model: VarianceModel | None, connection: Connection, store: Store, items: Collection[str]
) -> dict[str, float]:
    if model is None:
        return {}
    predicted = out_of_fold_by_item(model)
    if store.items and (new := [item for item in items if item not in predicted]):
        connection.register("wanted", pl.DataFrame({"item": new}).to_arrow())
        features = connection.sql("FROM items SEMI JOIN wanted USING (item)").pl()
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


def model_name(given: VarianceModel | PathLike | None) -> str | None:
    """What a run's settings record. Its fingerprint covers the predictions themselves."""
    return "given in Python" if isinstance(given, VarianceModel) else given and str(given)  # type: ignore[return-value]
