"""`replay simulate`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import numpy as np

from replay.commands.flags import Common, with_flags
from replay.commands.job import Job
from replay.errors import ReplayError, check_choice, check_unused
from replay.methods import obstacles, usual_methods
from replay.models.variance.lookup import model_name, open_model, predicted_variances
from replay.models.variance.model import VarianceModel
from replay.reading.svmlight import read_letor
from replay.report.display import Results
from replay.results.summarise import Context, summarise
from replay.results.tally import Tally
from replay.selection.queries import Query
from replay.store import views
from replay.store.item_values import most_clicked
from replay.store.manifest import Store
from replay.system.files import PathLike
from replay.worlds import shop
from replay.worlds.base import Scenario
from replay.worlds.ec import Shop
from replay.worlds.letor import JudgedQueries, JudgedRankers
from replay.worlds.news import ARTICLES, Newsstand
from replay.worlds.simulated import Design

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
    variance_model: VarianceModel | PathLike | None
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
    with views.read(store) as connection:
        items = most_clicked(connection, metric, ARTICLES)
        request.design.check_items(len(items), f"Counting those with a click, {store.path}")
        predicted = predicted_variances(model, connection, store, items["item"].to_list())
    settings = {"metric": metric, "variance_model": model_name(request.variance_model)}
    return Newsstand(items, predicted, request.design), settings


WORLDS: dict[str, Callable[[Request], Built]] = {
    "ec": _ec,
    "letor": _letor,
    "news": _news,
    "shop": _shop,
}


@with_flags(Common, impressions=10_000)
def simulate(
    world: str,
    paths: PathLike | Sequence[PathLike] = (),
    out: PathLike | None = None,
    *,
    overlap: float = 0.4,
    user: str | None = None,
    depth: int = 10,
    rankings: int | None = None,
    features: Sequence[int] | None = None,
    metric: str | None = None,
    variance_model: VarianceModel | PathLike | None = None,
    by: str = "query",
    **flags: Unpack[Common],
) -> Results:
    """Run comparison methods on synthetic users, in the world `ec`, `letor`, `news` or `shop`.

    By default there are five rankings and cascade users; in `shop`, three and position-based ones.

    `letor` takes LETOR files as `paths`, and has an input ranking for each of `features`. `news`
    takes a store, and optionally a `metric` and a `variance_model`. With `by="ranker"`, each
    feature of `letor` is a ranker, and a query is drawn for each impression.
    """
    check_choice("world", world, WORLDS)
    job = Job.of(out, flags, usual_methods(by))
    if by == "ranker" and world != "letor":
        raise ReplayError("--by ranker needs many queries. Use `simulate letor`, or `forecast`.")
    usual = shop.DESIGN if world == "shop" else Design()
    design = Design(
        user or usual.user, depth, usual.rankings if rankings is None else rankings, overlap
    )
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    scenario, own = WORLDS[world](Request(given, design, features, metric, variance_model, by))
    settings = {"command": "simulate", "world": world, "paths": [str(path) for path in given]}
    context = Context(
        {**settings, "synthetic": True, "by": by, **asdict(design), **own},
        warnings=[SIMULATED],
        notes=job.model_notes(own.get("variance_model", True) is not None),
    )
    return run_simulation(job, scenario, context)


def run_simulation(job: Job, scenario: Scenario, context: Context) -> Results:
    with job.session() as session:
        first = scenario.world(np.random.default_rng(0)).comparison
        example = Query(
            scenario.key, ("",) * len(first.inputs), (*map(first.named, first.inputs),), ()
        )
        plan = job.plan.without(skipped := obstacles(job.plan.methods, [example], free=True))
        tally, context.skipped = session.fill(Tally(plan), [scenario], 1, "Simulating"), skipped
        if isinstance(scenario, JudgedRankers):
            tally.query_ids = {query for query, *_ in scenario.queries}
        context.settings |= session.settings(plan)
        return session.finish(summarise(context, tally))
