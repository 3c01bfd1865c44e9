"""The predicted variances that methods are given: from a model, or as users bring them."""

import math
import numbers
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.options import Reading
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.workspace import Table, open_workspace
from replay.notices import counted, logger
from replay.store.manifest import Store
from replay.study.models.variance.model import VarianceModel, out_of_fold_by_item
from replay.system.database import Database
from replay.system.files import portable

_COLUMNS = ("variance", "predicted_variance", "predicted")
#: A model or its folder; or variances by item, as a mapping or a table.
Variances = VarianceModel | Mapping[Any, float] | Data | None
Predictor = VarianceModel | dict[str, float]


def _add(variances: dict[str, float], item: Any, variance: Any, place: str) -> None:
    if not isinstance(variance, numbers.Real) or not 0 <= float(variance) < math.inf:
        found = "empty" if variance is None else repr(variance)
        raise ReplayError(
            f"{place}: the variance of {item!r} is {found}. Give a number of 0 or more."
        )
    if variances.setdefault(str(item), float(variance)) != float(variance):
        raise ReplayError(f"{place}: {item!r} has two different variances. Keep one.")


def _rows(table: Table) -> list[tuple[Any, ...]]:
    item = find_column(table, "item") or find_role(table, "item", Mapped())
    variance = next(filter(None, (find_column(table, column) for column in _COLUMNS)), None)
    if not item or not variance:
        raise ReplayError(
            f"{table.label} needs the columns item and variance, and has "
            f"{table.listed_columns}. Rename them, or name a folder that `replay "
            "train-variance` wrote."
        )
    ids, amounts = Column(table, item), Column(table, variance)
    sql = f"SELECT {ids.label()}, {amounts.number()}, __file, __row FROM {table.view}"
    return table.db.rows(sql)


def given_variances(given: Mapping[Any, float] | Data) -> dict[str, float]:
    variances: dict[str, float] = {}
    if isinstance(given, Mapping):
        for item, variance in given.items():
            _add(variances, item, variance, "variance_model")
        return variances
    with open_workspace(Reading()) as workspace:
        for table in open_some_tables(workspace, given):
            for item, variance, file, row in _rows(table):
                if item is not None:
                    _add(variances, item, variance, workspace.place(file, row))
    return variances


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
