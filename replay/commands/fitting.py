"""What `run` and `forecast` share: their store, and the forecast from users fitted to it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from replay import limits
from replay.commands.job import Session
from replay.engine.batch import Plan
from replay.engine.seeds import Purpose, stream
from replay.errors import ReplayError, check_count
from replay.models.users.fit import Fit, longest_ranking
from replay.models.variance.lookup import model_name, open_model, predicted_variances
from replay.models.variance.model import VarianceModel
from replay.notices import counted
from replay.results.tally import Tally
from replay.selection.queries import Query
from replay.store import views
from replay.store.manifest import SYNTHETIC_WARNING, Store
from replay.system.database import Connection
from replay.system.files import PathLike
from replay.worlds.forecast import Draws, ForecastQuery, draws_for, forecast_queries


class OpenStore:
    """A store, with the metric and the variance model that a command uses."""

    def __init__(
        self,
        path: PathLike,
        metric: str | None,
        model: VarianceModel | PathLike | None,
        memory_limit: str,
    ) -> None:
        self.path, self.store, self.memory_limit = path, Store.open(path), memory_limit
        self.model, self.metric = open_model(model, self.store, metric)
        self.model_name = model_name(model)
        self.warnings: list[str | None] = [SYNTHETIC_WARNING] if self.store.synthetic else []

    def read(self, indexed: bool = True) -> AbstractContextManager[Connection]:
        return views.read(self.store, self.memory_limit, indexed)

    def predicted(self, connection: Connection, pairs: list[tuple[str, str]]) -> dict[str, float]:
        return predicted_variances(self.model, connection, self.store, {item for _, item in pairs})

    def described(self, command: str) -> dict[str, Any]:
        return {
            "command": command,
            "store": str(self.path),
            "synthetic": self.store.synthetic,
            "metric": self.metric,
            "variance_model": self.model_name,
            "by": "query",
        }


def checked_depth(connection: Connection, log: OpenStore, depth: int | None, usual: int) -> int:
    longest = longest_ranking(connection)
    if depth is None:
        return min(usual, longest)
    check_count("--depth", depth, 1, limits.RANKING_ITEMS)
    if depth > longest:
        raise ReplayError(
            f"The longest ranking in {log.path} has {counted(longest, 'item')}, so nothing is "
            f"known of position {depth}. Use --depth {longest} or less."
        )
    return depth


def draw_users(fit: Fit, plan: Plan) -> Draws:
    rng = stream(plan.seed, "", 0, Purpose.FIT)
    return Draws.of(fit, fit.draw(draws_for(plan.repeats), rng))


def forecast_by_query(
    session: Session,
    plan: Plan,
    fit: Fit,
    queries: Sequence[Query],
    predicted: Mapping[str, float],
    kept: int = 0,
) -> tuple[Tally, list[ForecastQuery]]:
    """The forecast's tally, and the worlds of its first `kept` queries."""
    first: list[ForecastQuery] = []

    def scenarios() -> Iterator[ForecastQuery]:
        for scenario in forecast_queries(fit, draw_users(fit, plan), queries, predicted):
            if len(first) < kept:
                first.append(scenario)
            yield scenario

    tally = Tally(plan, queries, draws_for(plan.repeats))
    return session.fill(tally, scenarios(), len(queries), "Forecasting"), first


def inputs_by_query(queries: Sequence[Query]) -> dict[str, dict[str, list[str]]]:
    return {
        query.id: {name: list(items) for name, items in zip(query.names, query.inputs, strict=True)}
        for query in queries
    }
