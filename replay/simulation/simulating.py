"""`simulate`: building a synthetic world, and running the methods in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replay.engine.environment import Scenario
from replay.engine.run_settings import RunSettings
from replay.engine.runner import Runner
from replay.errors import ReplayError, check_unused
from replay.evaluation.open_store import OpenStore
from replay.evaluation.scores.summarise import Goals, StudyContext, with_duplicates
from replay.evaluation.scores.tables import gather, scored
from replay.evaluation.selection.queries import Query
from replay.ingest.formats.svmlight import read_letor
from replay.methods.catalogue import obstacles
from replay.methods.comparison import Comparison
from replay.results.record import Record
from replay.results.study import Simulation
from replay.simulation.answer import advised
from replay.simulation.worlds import shop
from replay.simulation.worlds.ec import Shop
from replay.simulation.worlds.letor import JudgedQueries, JudgedRankers
from replay.simulation.worlds.news import ARTICLES, Newsstand, most_clicked
from replay.simulation.worlds.own_users import FOR_THE_TRUTH, WithOwnUsers
from replay.simulation.worlds.pilot import with_pilots
from replay.simulation.worlds.simulated import Design
from replay.system.files import PathLike
from replay.system.own_code import source_of
from replay.variance.lookup import predicted_variances

SIMULATED = (
    "The users are synthetic. Which method wins depends on how they behave, so check the answer "
    "with `replay run` on a real log."
)


@dataclass(frozen=True)
class SimulationRequest:
    paths: list[PathLike]
    design: Design
    features: Sequence[int] | None
    metric: str | None
    variance_model: object
    by: str
    #: It opens a store with that metric and that variance model.
    open_store: Callable[[PathLike], OpenStore]

    def check(self, world: str, paths: str | None, *allowed: str) -> None:
        """Refuse what this world would otherwise ignore."""
        if bool(self.paths) != bool(paths):
            raise ReplayError(f"`simulate {world}` takes {paths or 'no path'}.")
        for name in ("features", "metric", "variance_model"):
            if name not in allowed:
                check_unused(f"simulate {world}", **{name: (getattr(self, name), None)})


#: A scenario, and the settings that describe it.
Built = tuple[Scenario, dict[str, Any]]


def _ec(request: SimulationRequest) -> Built:
    request.check("ec", None)
    return Shop(request.design), {}


def _shop(request: SimulationRequest) -> Built:
    request.check("shop", None)
    return shop.RarePurchases(request.design), {}


def _letor(request: SimulationRequest) -> Built:
    request.check("letor", "one or more LETOR files", "features", "metric")
    kind = JudgedRankers if request.by == "ranker" else JudgedQueries
    metric = request.metric or "dwell"
    scenario = kind(read_letor(request.paths), request.features, request.design, metric)
    own = {"features": list(scenario.features), "rankings": len(scenario.features)}
    return scenario, own | {"overlap": None, "metric": metric}


def _news(request: SimulationRequest) -> Built:
    request.check("news", "one store", "metric", "variance_model")
    if len(request.paths) > 1:
        raise ReplayError("`simulate news` takes one store. Import all files into it.")
    log = request.open_store(request.paths[0])
    store, model, metric = log.store, log.model, log.metric
    with log.read() as db:
        items = most_clicked(db, metric, ARTICLES)
        request.design.check_items(len(items), f"Counting those with a click, {store.path}")
        predicted = predicted_variances(model, db, store, items["item"].to_list())
    settings = {"metric": metric, "variance_model": log.model_name}
    return Newsstand(items, predicted, request.design), settings


WORLDS: dict[str, Callable[[SimulationRequest], Built]] = {
    "ec": _ec,
    "letor": _letor,
    "news": _news,
    "shop": _shop,
}


def _skipped(settings: RunSettings, scenario: Scenario) -> dict[str, str]:
    first = scenario.environment(np.random.default_rng(0)).comparison
    example = Query(scenario.key, ("",) * len(first.inputs), (*map(first.named, first.inputs),), ())
    methods = [replace(m, obstacle=_by_query_only) if m.learns else m for m in settings.methods]
    return obstacles(methods if first.queries else settings.methods, [example], free=True)


def _by_query_only(comparison: Comparison) -> str:
    return "it compares the rankings of one query, and not rankers"


def simulate_scenario(
    settings: RunSettings,
    scenario: Scenario,
    recorded: dict[str, Any],
    goals: Goals,
    start: Callable[[], Runner],
) -> Record:
    """Run the methods on a scenario, which `recorded` describes for the results."""
    skipped, warnings = _skipped(settings, scenario), [SIMULATED]
    # A world that takes no variance model brings predictions of its own.
    lacks_model = "variance_model" in recorded and recorded["variance_model"] is None
    duplicates = settings.duplicates(not lacks_model)
    settings = settings.without(skipped | duplicates)
    if isinstance(scenario, WithOwnUsers):
        recorded = recorded | {"user_source": source_of(scenario.users, ["answer"])}
        if scenario.is_sampled:
            warnings.append(
                f"The truth is a mean of {FOR_THE_TRUTH:,} sampled impressions of each ranking. "
                "Its noise raises errors and lowers coverage. Define value(ranking) for an exact "
                "one."
            )
    all_runs = start().run(settings, with_pilots([scenario], settings), 1, "Simulating")
    scores, tables = gather(scored(runs, settings, name=scenario.key) for runs in all_runs)
    if isinstance(scenario, JudgedRankers):
        scores = replace(scores, queries=len({query for query, *_ in scenario.queries}))
    context = StudyContext(recorded | {"synthetic": True}, skipped=skipped, warnings=warnings)
    return with_duplicates(Record(advised(Simulation, context, scores, goals), tables), duplicates)
