"""Reading the variances by item that a user brings, as a mapping or a table."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from replay.errors import ReplayError
from replay.ingest.formats.cells import Column
from replay.ingest.formats.tables import Data, open_some_tables
from replay.ingest.options import Reading
from replay.ingest.roles.finding import Mapped, find_column, find_role
from replay.ingest.workspace import Table, open_workspace

_COLUMNS = ("variance", "predicted_variance", "predicted")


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
