"""Running methods on scenarios that no command builds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from replay.study.scores.tally import Tally
from replay.study.session import Session

from replay.results.record import Summary, as_summary
from replay.results.study import Simulation
from replay.study.engine.batch import Plan
from replay.study.engine.unfinished import Unfinished
from replay.study.engine.workers import open_workers
from replay.study.scores.summarise import Context, summarise


@contextmanager
def session_of(plan: Plan) -> Iterator[Session]:
    with open_workers(None, None) as workers:
        yield Session(plan, workers, Unfinished(None))


def simulated(plan: Plan, scenarios: Sequence[Any]) -> Summary:
    with session_of(plan) as session:
        tally = session.fill(Tally(plan), scenarios, len(scenarios), "Simulating")
    settings = {"command": "simulate", "by": "query", **session.settings(tally)}
    return as_summary(summarise(Simulation, Context(settings), tally).result)
