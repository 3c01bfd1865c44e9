"""Item features as a matrix for LightGBM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from replay.errors import ReplayError, check_choice
from replay.ingest.names import is_id
from replay.naming import snake
from replay.notices import listed


@dataclass(frozen=True)
class Feature:
    name: str
    #: The categories that training saw, or None for a number.
    categories: list[str] | None


def _column(items: pl.DataFrame, name: str) -> str:
    spelled = {snake(column): column for column in items.columns}
    return name if name in items.columns else spelled.get(snake(name), name)


def _labels(column: pl.Series) -> pl.Series:
    """Categories as text. An id reads the same whether a file held it as 7, 7.0 or "7"."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def describe(items: pl.DataFrame, names: Sequence[str] | None) -> list[Feature]:
    """Text and ids are categories. By default, every column with one value to a cell is used."""
    usable = [
        name
        for name, kind in items.schema.items()
        if name != "item" and not kind.is_nested() and kind != pl.Binary
    ]
    if not usable:
        raise ReplayError(
            "The store has no item features. Add them with "
            "`replay import --store STORE --append --items FILE`."
        )
    if names is not None and not names:
        raise ReplayError(f"--features names no feature. Choose from: {', '.join(usable)}.")
    features = []
    for name in dict.fromkeys(_column(items, name) for name in names or usable):
        check_choice("feature", name, usable)
        kind = items.schema[name]
        is_number = kind.is_numeric() or kind.is_temporal() or kind == pl.Boolean
        if is_number and not is_id(snake(name)):
            features.append(Feature(name, None))
        else:
            features.append(Feature(name, sorted(_labels(items[name]).drop_nulls().unique())))
    return features


def matrix(items: pl.DataFrame, features: Sequence[Feature]) -> NDArray[np.float64]:
    """A missing value and an unseen category are both NaN."""
    if absent := [f.name for f in features if _column(items, f.name) not in items.columns]:
        raise ReplayError(
            f"The items lack the features {listed(absent)}, which the variance model uses. "
            "Add them, or train the model again."
        )
    columns = []
    for feature in features:
        column = items[_column(items, feature.name)]
        if feature.categories is not None:
            codes = {category: code for code, category in enumerate(feature.categories)}
            columns.append(np.array([codes.get(label, np.nan) for label in _labels(column)], float))
            continue
        if column.dtype in (pl.Date, pl.Datetime):
            column = column.dt.epoch("s")
        try:
            columns.append(column.cast(pl.Float64).to_numpy())
        except pl.exceptions.PolarsError:
            raise ReplayError(
                f"The feature {feature.name!r} was a number in training, and here it holds other "
                "values. Mend it, or train the model again."
            ) from None
    return np.column_stack(columns)
