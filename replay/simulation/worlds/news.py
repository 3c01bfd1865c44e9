"""The paper's News simulation: synthetic users, with real click rates and real values."""

from collections.abc import Mapping
from dataclasses import asdict

import numpy as np
import polars as pl
from numpy.random import Generator

from replay.engine.environment import Environment
from replay.simulation.worlds.simulated import (
    Catalogue,
    Design,
    overlapping_rankings,
    simulated_world,
)
from replay.simulation.worlds.users import Values
from replay.store.views import item_values
from replay.system.database import Database
from replay.system.files import digest

ARTICLES = 50


def most_clicked(db: Database, metric: str, count: int) -> pl.DataFrame:
    """Columns item, shown and values: how often it was shown, and all its values in order."""
    return db.sql(
        f"""WITH top AS (
            SELECT item, count(*) AS shown, count(value) AS clicks FROM {item_values(metric)}
            GROUP BY item HAVING clicks > 0 ORDER BY clicks DESC, item LIMIT {count})
        SELECT item, shown, list_sort(list(value)) AS "values"
        FROM {item_values(metric)} JOIN top USING (item)
        WHERE value NOT NULL GROUP BY ALL ORDER BY item"""
    ).pl()


class Newsstand:
    """An item attracts at its logged click rate, and a click draws one of its logged values."""

    key = "news"

    def __init__(self, items: pl.DataFrame, predicted: Mapping[str, float], design: Design) -> None:
        names, values = items["item"].to_list(), [series.to_numpy() for series in items["values"]]
        clicks = np.array([len(amounts) for amounts in values])
        stop, amounts = np.cumsum(clicks), np.concatenate(values)
        self.design = design
        self.catalogue = Catalogue(
            names=names,
            attraction=clicks / items["shown"].to_numpy(),
            values=Values(amounts, stop - clicks, stop, np.ones(len(names)), False),
            mean=np.array([amounts.mean() for amounts in values]),
            variance=np.array([amounts.var() for amounts in values]),
            predicted_variance=np.array([predicted.get(name, 0.0) for name in names]),
        )
        rates, variances = self.catalogue.attraction, self.catalogue.predicted_variance
        self.fingerprint = digest(self.key, asdict(design), names, amounts, stop, rates, variances)

    def environment(self, rng: Generator, repeat: int = 0) -> Environment:
        rankings = overlapping_rankings(self.catalogue, self.design, rng)
        return simulated_world(self.key, self.catalogue, rankings, self.design.users, rng)
