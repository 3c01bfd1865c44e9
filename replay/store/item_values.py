"""Each item's clicks and values over the whole store."""

import numpy as np
import polars as pl

from replay.store.views import values_of
from replay.system.database import Database


def _rows(metric: str) -> str:
    return f"(SELECT unnest(items) AS item, unnest({values_of(metric)}) AS value FROM impressions)"


def variances(db: Database, metric: str, least: int) -> pl.DataFrame:
    """Columns item, values and actual. Rounding to 24 bits hides the order of a parallel sum."""
    found = db.sql(
        f"""SELECT item, count(value) AS "values", var_samp(value) AS actual
        FROM {_rows(metric)} GROUP BY item HAVING count(value) >= {least}"""
    ).pl()
    digits, exponent = np.frexp(found["actual"].to_numpy())
    return found.with_columns(actual=np.ldexp(digits.astype(np.float32).astype(float), exponent))


def most_clicked(db: Database, metric: str, count: int) -> pl.DataFrame:
    """Columns item, shown and values: how often it was shown, and all its values in order."""
    return db.sql(
        f"""WITH top AS (
            SELECT item, count(*) AS shown, count(value) AS clicks FROM {_rows(metric)}
            GROUP BY item HAVING clicks > 0 ORDER BY clicks DESC, item LIMIT {count})
        SELECT item, shown, list_sort(list(value)) AS "values"
        FROM {_rows(metric)} JOIN top USING (item)
        WHERE value NOT NULL GROUP BY ALL ORDER BY item"""
    ).pl()
