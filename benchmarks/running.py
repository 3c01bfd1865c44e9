"""Running methods on scenarios that no command builds."""

from collections.abc import Sequence
from typing import Any

from replay.results.record import Summary, as_summary
from replay.results.study import Simulation
from replay.study.engine.pilot import with_pilots
from replay.study.engine.plan import Plan
from replay.study.engine.runner import Runner
from replay.study.engine.runs import Runs
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import open_workers
from replay.study.scores.summarise import About, Goals, advised
from replay.study.scores.tables import gather, scored


def runs_of(plan: Plan, scenarios: Sequence[Any]) -> list[Runs]:
    with open_workers(None, None) as workers:
        runner = Runner(workers, Unfinished(None))
        return [*runner.run(plan, with_pilots(scenarios, plan), len(scenarios), "Simulating")]


def simulated(plan: Plan, scenarios: Sequence[Any]) -> Summary:
    scores, _ = gather(scored(runs, plan) for runs in runs_of(plan, scenarios))
    about = About({"command": "simulate", "by": "query"})
    return as_summary(advised(Simulation, about, scores, Goals()))
