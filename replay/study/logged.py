"""The store that a replay or a forecast is made from."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from replay import limits
from replay.errors import ReplayError, check_count
from replay.notices import counted
from replay.store import views
from replay.store.filtering import Filter
from replay.store.manifest import CLICKS, Store
from replay.study.models.users.fit import longest_ranking
from replay.study.models.variance.lookup import (
    Variances,
    model_name,
    open_model,
    predicted_variances,
)
from replay.study.models.variance.model import LEAST_VALUES, train, unused_features
from replay.study.selection.queries import Query
from replay.system.database import Database
from replay.system.files import PathLike, portable


class OpenStore:
    """A store, with the metric and the variance model that a command uses."""

    def __init__(
        self,
        path: PathLike,
        metric: str | None,
        model: Variances,
        memory_limit: str,
        only: Filter = views.EVERYTHING,
    ) -> None:
        self.only = only
        self.path, self.store, self.memory_limit = path, Store.open(path), memory_limit
        self.model, self.metric = open_model(model, self.store, metric)
        self.model_name = model_name(model)
        self.notes: list[str] = []

    def read(self) -> AbstractContextManager[Database]:
        return views.read(self.store, self.memory_limit, only=self.only)

    def predicted(self, db: Database, pairs: list[tuple[str, str]], seed: int) -> dict[str, float]:
        """Without a model, it trains one on the store's features."""
        items = {item for _, item in pairs}
        if self.model is not None or not self.store.items or self.metric == CLICKS:
            return predicted_variances(self.model, db, self.store, items)
        settings = self.settings() | {"min_values": LEAST_VALUES, "seed": seed, "objective": "rmse"}
        try:
            model = train(db, None, settings)
            predicted = predicted_variances(model, db, self.store, items)
        except ReplayError as error:
            self.notes.append(f"The features give no variance model. {error}")
            return {}
        self.model_name = "trained on the store's features"
        self.notes += unused_features(model)
        return predicted

    def settings(self) -> dict[str, Any]:
        return {
            "store": portable(self.path),
            "synthetic": self.store.synthetic,
            "metric": self.metric,
            "variance_model": self.model_name,
        }


def checked_depth(db: Database, log: OpenStore, depth: int | None, usual: int) -> int:
    longest = longest_ranking(db)
    if depth is None:
        return min(usual, longest)
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    if depth > longest:
        raise ReplayError(
            f"The longest ranking in {log.path} has {counted(longest, 'item')}, so nothing is "
            f"known of position {depth}. Use --depth {longest} or less."
        )
    return depth


def inputs_by_query(queries: Sequence[Query]) -> dict[str, dict[str, list[str]]]:
    return {
        query.label: {
            name: list(items) for name, items in zip(query.names, query.inputs, strict=True)
        }
        for query in queries
    }
