"""Running methods on scenarios that no command builds."""

from collections.abc import Sequence
from typing import Any

from replay.engine.run_settings import RunSettings
from replay.engine.runner import Runner
from replay.engine.runs import Runs
from replay.engine.unfinished import ResumeCache
from replay.engine.workers import open_workers
from replay.evaluation.scores.summarise import Goals, StudyContext
from replay.evaluation.scores.tables import gather, scored
from replay.results.record import Summary, as_summary
from replay.results.study import Simulation
from replay.simulation.answer import advised
from replay.simulation.worlds.pilot import with_pilots


def runs_of(plan: RunSettings, scenarios: Sequence[Any]) -> list[Runs]:
    with open_workers(None, None) as workers:
        runner = Runner(workers, ResumeCache(None))
        return [*runner.run(plan, with_pilots(scenarios, plan), len(scenarios), "Simulating")]


def simulated(plan: RunSettings, scenarios: Sequence[Any]) -> Summary:
    scores, _ = gather(scored(runs, plan) for runs in runs_of(plan, scenarios))
    about = StudyContext({"command": "simulate", "by": "query"})
    return as_summary(advised(Simulation, about, scores, Goals()))
