"""A trained variance model: training it, storing it, and predicting with it."""

import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl

from replay.errors import ReplayError
from replay.store.views import item_values
from replay.system.database import Database
from replay.system.files import PathLike, as_json, checksums, digest, read_checked, read_document
from replay.system.forks import check_process
from replay.system.frames import as_polars, parquet_bytes
from replay.variance import boosting
from replay.variance.features import Feature, chosen_columns, describe, matrix, why_unusable

FORMAT = 2
METRICS, FIGURE = "metrics.json", "predicted_vs_actual.svg"
#: As `folders.check_ours` takes them.
SIGNATURES = {METRICS: rb'\A\{\s*"format": \d+,\s*"items"'} | dict.fromkeys(
    ("model.txt", "predictions.parquet", FIGURE)
)
#: With fewer items, a fold would leave too few to stop early on.
LEAST_ITEMS = 20
#: The values that an item needs to be trained on, unless --min-values says otherwise.
LEAST_VALUES = 30


@dataclass(frozen=True, eq=False)
class VarianceModel:
    """A regressor that predicts the variance of an item's values from its features.

    `train_variance` makes one, and `load` opens one that was stored, or raises a `ReplayError` if
    it is damaged. `metrics` has its scores, and `predictions` has each item's prediction out of
    fold.

    Example:
        >>> model = replay.VarianceModel.load("replay-demo/variance")
        >>> model.predict(replay.sql("replay-demo/store", "FROM items LIMIT 2")).len()
        2
    """

    #: The content of metrics.json: `items`, `pearson`, `rmse`, `importance` and more.
    metrics: dict[str, Any]
    #: For each item in training: its `values`, their `actual` variance, its `fold`, and the
    #: `predicted` variance from the other folds.
    predictions: pl.DataFrame = field(repr=False)
    _text: str = field(repr=False)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Open the folder that `train_variance` wrote."""
        check_process()
        remedy = "Name a folder that `replay train-variance` wrote, or train again."
        fields = ("metric", "features", "files")
        metrics = read_document(Path(folder) / METRICS, "variance model", FORMAT, fields, remedy)
        files = read_checked(Path(folder), metrics.pop("files"), remedy)
        predictions = pl.read_parquet(io.BytesIO(files["predictions.parquet"]))
        found = _agreement(predictions["predicted"], predictions["actual"])
        # Format 1 lacks these.
        for name, figure in (found | {"objective": "rmse", "unused": {}}).items():
            metrics.setdefault(name, figure)
        return cls(metrics, predictions, files["model.txt"].decode())

    def predict(self, items: Any) -> pl.Series:
        """The predicted variance for each row of a table of features.

        If the table has an `item` column, items that were in training get their out-of-fold
        prediction, which their own values never reached.
        """
        items = as_polars(items)
        booster = boosting.lightgbm().Booster(model_str=self._text)
        features = [Feature(**feature) for feature in self.metrics["features"]]
        predicted = boosting.predict(booster, matrix(items, features)).tolist()
        if "item" in items.columns:
            known = out_of_fold_by_item(self)
            predicted = list(map(known.get, items["item"].cast(pl.String), predicted))
        return pl.Series("predicted", predicted, pl.Float64)

    def __str__(self) -> str:
        metrics = self.metrics
        pearson, spearman = (
            "undefined" if metrics[name] is None else f"{metrics[name]:.3f}"
            for name in ("pearson", "spearman")
        )
        shares = ", ".join(
            f"{name} {share:.0%}" for name, share in islice(metrics["importance"].items(), 4)
        )
        return (
            f"Variance of {metrics['metric']} for {metrics['items']:,} "
            f"{('synthetic ' if metrics['synthetic'] else '')}items, scored out of fold.\n"
            f"{metrics['within_twofold']:.0%} are predicted within a factor of two.\n"
            f"Pearson {pearson}, Spearman {spearman}. RMSE {metrics['rmse']:.4g}, where a "
            f"constant has {metrics['rmse_constant']:.4g}.\nImportance: {shares}."
        )


def unused_features(model: VarianceModel) -> list[str]:
    """A sentence for each."""
    unused = model.metrics["unused"]
    return [f"The feature {name!r} is not used: {why}." for name, why in unused.items()]


def out_of_fold_by_item(model: VarianceModel) -> dict[str, float]:
    return dict(model.predictions.select("item", "predicted").iter_rows())


def model_files(model: VarianceModel) -> dict[str, bytes]:
    files = {
        "model.txt": model._text.encode(),
        "predictions.parquet": parquet_bytes(model.predictions),
    }
    return files | {METRICS: as_json({**model.metrics, "files": checksums(files)}).encode()}


def _agreement(predicted: pl.Series, actual: pl.Series) -> dict[str, Any]:
    both = pl.DataFrame({"predicted": predicted, "actual": actual})
    return both.select(
        pearson=pl.corr("predicted", "actual").fill_nan(None),
        spearman=pl.corr("predicted", "actual", method="spearman").fill_nan(None),
        within_twofold=pl.col("predicted").is_between(actual / 2, actual * 2).mean(),
    ).row(0, named=True)


def variances(db: Database, metric: str, least: int) -> pl.DataFrame:
    """Columns item, values and actual. Rounding to 24 bits hides the order of a parallel sum."""
    found = db.sql(
        f"""SELECT item, count(value) AS "values", var_samp(value) AS actual
        FROM {item_values(metric)} GROUP BY item HAVING count(value) >= {least}"""
    ).pl()
    digits, exponent = np.frexp(found["actual"].to_numpy())
    return found.with_columns(actual=np.ldexp(digits.astype(np.float32).astype(float), exponent))


def train(db: Database, names: Sequence[str] | None, settings: dict[str, Any]) -> VarianceModel:
    """On the open store's items. Those without features are left out."""
    targets = variances(db, settings["metric"], settings["min_values"])
    db.register("targets", targets.to_arrow())
    items = db.sql("FROM items SEMI JOIN targets USING (item)").pl()
    columns = chosen_columns(items, names)
    found = targets.join(items.select("item"), on="item")
    if len(found) < LEAST_ITEMS:
        raise ReplayError(
            f"Too few items to train on: {settings['store']} has {len(targets):,} with "
            f"{settings['min_values']} values or more, and {len(found):,} of those have features. "
            f"Training needs {LEAST_ITEMS}. Lower --min-values, or import more."
        )
    # An order by hash is random, and depends neither on the log's order nor on any value.
    order = np.argsort([digest(settings["seed"], item) for item in found["item"]])
    targets = found[order]
    items = targets.select("item").join(items, on="item", maintain_order="left")
    unused = {name: why for name in columns if (why := why_unusable(items[name]))}
    features = [one for name in columns if name not in unused for one in describe(items[name])]
    if not features:
        reasons = "".join(f" {name!r}: {why}." for name, why in unused.items())
        raise ReplayError(f"No feature can be used.{reasons} Import other features with --items.")
    x, y = matrix(items, features), targets["actual"].to_numpy()
    scored = boosting.out_of_fold(x, y, features, settings["objective"])
    predicted, constant = scored["predicted"], scored.pop("constant")
    booster = boosting.fit(x, y, features, settings["objective"])
    gains = booster.feature_importance("gain")
    shares: dict[str, float] = defaultdict(float)
    for feature, gain in zip(features, gains, strict=True):
        shares[feature.name] += float(gain / (gains.sum() or 1))
    metrics = {
        "format": FORMAT,
        "items": len(y),
        **_agreement(pl.Series(predicted), pl.Series(y)),
        "rmse": float(np.sqrt(np.mean((predicted - y) ** 2))),
        "rmse_constant": float(np.sqrt(np.mean((constant - y) ** 2))),
        "importance": dict(sorted(shares.items(), key=lambda entry: -entry[1])),
        **settings,
        "unused": unused,
        "features": [asdict(feature) for feature in features],
    }
    predictions = targets.with_columns(**scored).sort("item")
    return VarianceModel(metrics, predictions, booster.model_to_string())
