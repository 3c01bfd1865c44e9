"""Item features as a matrix for LightGBM."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from replay.column_names import is_id
from replay.errors import ReplayError, check_choice
from replay.naming import snake
from replay.notices import listed

MOST_TAGS = 100


@dataclass(frozen=True)
class Feature:
    name: str
    #: The categories that training saw, or None for a number.
    categories: list[str] | None
    #: If it has one, the number is 1 for the items with this tag, and else 0.
    tag: str | None = None


def _column(items: pl.DataFrame, name: str) -> str:
    spelled = {snake(column): column for column in items.columns}
    return name if name in items.columns else spelled.get(snake(name), name)


def _labels(column: pl.Series) -> pl.Series:
    """Categories as text. An id reads the same whether a file held it as 7, 7.0 or "7"."""
    if column.dtype == pl.List:
        return column.cast(pl.List(pl.String)).list.join("|")
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String)


def _tags(column: pl.Series) -> pl.Series:
    if column.dtype == pl.List:
        return column.cast(pl.List(pl.String))
    return _labels(column).str.extract_all(r"[^|,;\s]([^|,;]*[^|,;\s])?")


def why_unusable(column: pl.Series) -> str | None:
    kind = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    if kind.is_nested() or kind == pl.Binary:
        return "it holds neither numbers, times, text nor tags"
    if column.dtype == pl.List and kind.is_float():
        return "it holds several numbers in each cell. Give each a column"
    if column.drop_nulls().is_empty():
        return "it is empty"
    if column.dtype == pl.String and len(column) > 1 and column.is_unique().all():
        return "no two items share a value"
    return None


def chosen_columns(items: pl.DataFrame, names: Sequence[str] | None) -> list[str]:
    known = [name for name in items.columns if name != "item"]
    if not known:
        raise ReplayError(
            "The store has no item features. Add them with "
            "`replay import --store STORE --append --items FILE`."
        )
    if names is not None and not names:
        raise ReplayError(f"--features names no feature. Choose from: {', '.join(known)}.")
    columns = [*dict.fromkeys(_column(items, name) for name in names or known)]
    for name in columns:
        check_choice("feature", name, known)
    return columns


def describe(column: pl.Series) -> list[Feature]:
    """Text and ids are categories. A list gives a feature for each of its commonest tags."""
    name, kind = column.name, column.dtype
    if kind == pl.List:
        tags = Counter(sorted(tag for own in _tags(column).drop_nulls() for tag in own if tag))
        return [Feature(name, None, tag) for tag, _ in tags.most_common(MOST_TAGS)]
    is_number = kind.is_numeric() or kind.is_temporal() or kind == pl.Boolean
    if is_number and not is_id(snake(name)):
        return [Feature(name, None)]
    return [Feature(name, sorted(_labels(column).drop_nulls().unique()))]


def matrix(items: pl.DataFrame, features: Sequence[Feature]) -> NDArray[np.float64]:
    """A missing value and an unseen category are both NaN."""
    names = dict.fromkeys(feature.name for feature in features)
    if absent := [name for name in names if _column(items, name) not in items.columns]:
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
        if feature.tag is not None:
            column = _tags(column).list.contains(feature.tag)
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
