"""The store that a replay or a forecast is made from."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any

from replay.errors import ReplayError
from replay.evaluation.selection.queries import Query
from replay.store import views
from replay.store.filtering import Filter
from replay.store.manifest import CLICKS, Store
from replay.system.database import Database
from replay.system.files import PathLike, portable
from replay.variance.lookup import Predictor, predicted_variances
from replay.variance.model import LEAST_VALUES, train, unused_features


@dataclass
class OpenStore:
    """A store, with the metric and the variance model that a command uses."""

    path: PathLike
    store: Store
    metric: str
    model: Predictor | None
    #: What the results call the model. Their fingerprint covers the predictions themselves.
    model_name: str | None
    memory_limit: str
    #: The impressions that count.
    only: Filter
    notes: list[str] = field(default_factory=list)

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


def inputs_by_query(queries: Sequence[Query]) -> dict[str, dict[str, list[str]]]:
    return {
        query.label: {
            name: list(items) for name, items in zip(query.names, query.inputs, strict=True)
        }
        for query in queries
    }
