"""The predicted variances that a replay or the News simulation gives to its methods."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from replay.errors import ReplayError
from replay.ingest.formats.tables import Data
from replay.notices import counted, logger
from replay.store.manifest import Store
from replay.study.models.variance.given import given_variances
from replay.study.models.variance.model import VarianceModel, out_of_fold_by_item
from replay.system.database import Database
from replay.system.files import portable

#: A model or its folder; or variances by item, as a mapping or a table.
Variances = VarianceModel | Mapping[Any, float] | Data | None
Predictor = VarianceModel | dict[str, float]


def open_model(given: Variances, store: Store, metric: str | None) -> tuple[Predictor | None, str]:
    """The model, if one is given, and the metric, which by default is the model's."""
    if given is None:
        return None, store.metric(metric)
    if isinstance(given, VarianceModel):
        model = given
    elif isinstance(given, str | os.PathLike) and not Path(given).is_file():
        model = VarianceModel.load(given)
    else:
        return given_variances(given), store.metric(metric)
    trained = model.metrics["metric"]
    metric = store.metric(metric or (trained if trained in store.metrics else None))
    if metric != trained:
        raise ReplayError(
            f"--variance-model predicts the variance of {trained!r}, and the metric is {metric!r}. "
            f"Train a model with --metric {metric}, or leave the model out."
        )
    return model, metric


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


def model_name(given: Variances) -> str | None:
    """What a run's settings record. Its fingerprint covers the predictions themselves."""
    if given is None:
        return None
    return portable(given) if isinstance(given, str | os.PathLike) else "given in Python"
