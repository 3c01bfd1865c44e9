"""`simulate`: building a synthetic world, and running the methods in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replay.errors import ReplayError, check_unused
from replay.ingest.formats.svmlight import read_letor
from replay.methods.catalogue import obstacles
from replay.methods.comparison import Comparison
from replay.results.record import Record
from replay.results.study import Simulation
from replay.store import views
from replay.store.manifest import Store
from replay.study.engine.pilot import with_pilots
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.models.variance.lookup import (
    Variances,
    model_name,
    open_model,
    predicted_variances,
)
from replay.study.scores.summarise import About, Goals, advised, with_duplicates
from replay.study.scores.tables import gather, scored
from replay.study.selection.queries import Query
from replay.study.worlds import shop
from replay.study.worlds.base import Scenario
from replay.study.worlds.ec import Shop
from replay.study.worlds.letor import JudgedQueries, JudgedRankers
from replay.study.worlds.news import ARTICLES, Newsstand, most_clicked
from replay.study.worlds.own_users import FOR_THE_TRUTH, WithOwnUsers
from replay.study.worlds.simulated import Design
from replay.system.files import PathLike
from replay.system.own_code import source_of

SIMULATED = (
    "The users are synthetic. Which method wins depends on how they behave, so check the answer "
    "with `replay run` on a real log."
)


@dataclass(frozen=True)
class Request:
    paths: list[PathLike]
    design: Design
    features: Sequence[int] | None
    metric: str | None
    variance_model: Variances
    by: str

    def check(self, world: str, paths: str | None, *allowed: str) -> None:
        """Refuse what this world would otherwise ignore."""
        if bool(self.paths) != bool(paths):
            raise ReplayError(f"`simulate {world}` takes {paths or 'no path'}.")
        for name in ("features", "metric", "variance_model"):
            if name not in allowed:
                check_unused(f"simulate {world}", **{name: (getattr(self, name), None)})


#: A scenario, and the settings that describe it.
Built = tuple[Scenario, dict[str, Any]]


def _ec(request: Request) -> Built:
    request.check("ec", None)
    return Shop(request.design), {}


def _shop(request: Request) -> Built:
    request.check("shop", None)
    return shop.RarePurchases(request.design), {}


def _letor(request: Request) -> Built:
    request.check("letor", "one or more LETOR files", "features", "metric")
    kind = JudgedRankers if request.by == "ranker" else JudgedQueries
    metric = request.metric or "dwell"
    scenario = kind(read_letor(request.paths), request.features, request.design, metric)
    own = {"features": list(scenario.features), "rankings": len(scenario.features)}
    return scenario, own | {"overlap": None, "metric": metric}


def _news(request: Request) -> Built:
    request.check("news", "one store", "metric", "variance_model")
    if len(request.paths) > 1:
        raise ReplayError("`simulate news` takes one store. Import all files into it.")
    store = Store.open(request.paths[0])
    model, metric = open_model(request.variance_model, store, request.metric)
    with views.read(store) as db:
        items = most_clicked(db, metric, ARTICLES)
        request.design.check_items(len(items), f"Counting those with a click, {store.path}")
        predicted = predicted_variances(model, db, store, items["item"].to_list())
    settings = {"metric": metric, "variance_model": model_name(request.variance_model)}
    return Newsstand(items, predicted, request.design), settings


WORLDS: dict[str, Callable[[Request], Built]] = {
    "ec": _ec,
    "letor": _letor,
    "news": _news,
    "shop": _shop,
}


def _skipped(plan: Plan, scenario: Scenario) -> dict[str, str]:
    first = scenario.world(np.random.default_rng(0)).comparison
    example = Query(scenario.key, ("",) * len(first.inputs), (*map(first.named, first.inputs),), ())
    methods = [replace(m, obstacle=_by_query_only) if m.learns else m for m in plan.methods]
    return obstacles(methods if first.queries else plan.methods, [example], free=True)


def _by_query_only(comparison: Comparison) -> str:
    return "it compares the rankings of one query, and not rankers"


def simulation(
    plan: Plan, scenario: Scenario, settings: dict[str, Any], goals: Goals
) -> Callable[[Runner], Record]:
    """The simulation, checked and ready to run. `settings` describe the scenario."""
    skipped, warnings = _skipped(plan, scenario), [SIMULATED]
    # A world that takes no variance model brings predictions of its own.
    lacks_model = "variance_model" in settings and settings["variance_model"] is None
    duplicates = plan.duplicates(not lacks_model)
    plan = plan.without(skipped | duplicates)
    if isinstance(scenario, WithOwnUsers) and scenario.is_sampled:
        warnings.append(
            f"The truth is a mean of {FOR_THE_TRUTH:,} sampled impressions of each ranking. Its "
            "noise raises errors and lowers coverage. Define value(ranking) for an exact one."
        )
    if isinstance(scenario, WithOwnUsers):
        settings = settings | {"user_source": source_of(scenario.users, ["answer"])}
    about = About(settings | {"synthetic": True}, skipped=skipped, warnings=warnings)

    def run(runner: Runner) -> Record:
        all_runs = runner.run(plan, with_pilots([scenario], plan), 1, "Simulating")
        scores, tables = gather(scored(runs, plan, name=scenario.key) for runs in all_runs)
        if isinstance(scenario, JudgedRankers):
            scores = replace(scores, queries=len({query for query, *_ in scenario.queries}))
        return with_duplicates(
            Record(advised(Simulation, about, scores, goals), tables), duplicates
        )

    return run
