"""A batch, the unit of work: all methods on a few repeats of one scenario."""

from collections.abc import Container
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from replay.arrays import Flags, Floats
from replay.errors import ReplayError, check_count
from replay.methods.across_queries import start_on
from replay.methods.base import Options, Recipe
from replay.methods.bound import Bound
from replay.methods.comparison import Impression
from replay.stats.streams import Purpose, stream
from replay.study.engine.loop import Trace, checkpoints_for, loop_for, run_impressions
from replay.study.engine.scoring import SCORES, score_pairs, score_truth, score_variance
from replay.study.worlds.base import Scenario, World
from replay.study.worlds.own_users import Answering
from replay.system.files import digest, source_digest


@dataclass(frozen=True)
class Plan:
    """What to run in every scenario."""

    methods: tuple[Recipe, ...]
    impressions: int
    repeats: int
    seed: int
    options: Options
    #: So many repeats in a row draw their world alike. In a replay, they share a split.
    together: int = 1

    def __post_init__(self) -> None:
        check_count("--impressions", self.impressions, 1, 10**12)
        check_count("--repeats", self.repeats, 1, 10**6)
        check_count("--seed", self.seed, 0)

    def without(self, methods: Container[str]) -> "Plan":
        return replace(self, methods=tuple(r for r in self.methods if r.name not in methods))


class Outcome(NamedTuple):
    """A batch's results. The first axis of each array is the repeat, and the next the method."""

    repeat: Any
    query: Any
    noise_floor: Any
    ties: Any
    #: By input ranking.
    names: Any
    truth: Any
    pool_truth: Any
    #: By checkpoint and entry of `SCORES`.
    scores: Any
    #: By checkpoint: the estimates, and the mean variance that the method gave their differences.
    estimates: Any
    claimed: Any
    #: As `Trace.shown`.
    shown: Any
    #: Each method's caveat, or an empty text.
    caveats: Any


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    repeats: range
    plan: Plan
    code: str

    @property
    def key(self) -> str:
        """Names the outcome by all that decides it."""
        plan = self.plan
        methods = [(method.name, method.user_code) for method in plan.methods]
        work = self.scenario.fingerprint, self.repeats.start, self.repeats.stop
        settings = plan.impressions, plan.seed, plan.together, asdict(plan.options)
        return digest(self.code, work, methods, settings)


def run_method(
    method: Recipe, world: World, plan: Plan, key: str, repeat: int, stop: Flags
) -> Trace:
    comparison, checkpoints = world.comparison, checkpoints_for(plan.impressions)
    trace = Trace.empty(comparison, len(checkpoints))
    state = start_on(method, comparison, plan.options)
    users, impression = world.users, Impression.empty(comparison.depth)
    method_rng = stream(plan.seed, key, repeat, Purpose.METHOD)
    users_rng = stream(plan.seed, key, repeat, Purpose.USERS)
    loop = run_impressions if method.user_code else loop_for(type(state))
    if isinstance(users, Answering):
        users, loop = users.fresh(), run_impressions
        if not method.user_code:
            state = Bound(state, impression, method_rng)
    loop(state, method_rng, users, users_rng, impression, checkpoints, trace, stop)
    return trace


def _scores(trace: Trace, method: Recipe, world: World, plan: Plan) -> Floats:
    scores = np.zeros((len(trace.estimates), len(SCORES)))
    moments = world.click_probability, world.item_mean, world.item_variance
    score_pairs(trace, checkpoints_for(plan.impressions), world.truth, world.pool_truth, scores)
    score_variance(trace, world.comparison.inputs, *moments, scores)
    if not method.measures_value:
        scores[:, SCORES.index("coverage")] = np.nan
    return scores


def _run_repeat(key: str, world: World, plan: Plan, repeat: int, stop: Flags) -> Outcome:
    traces = [run_method(method, world, plan, key, repeat, stop) for method in plan.methods]
    floor, ties = score_truth(world.truth, world.pool_truth)
    pairs = np.tril_indices(len(world.names), -1)
    return Outcome(
        repeat=repeat,
        query=world.query,
        noise_floor=floor,
        ties=ties,
        names=world.names,
        truth=world.truth,
        pool_truth=world.pool_truth,
        scores=[_scores(t, m, world, plan) for t, m in zip(traces, plan.methods, strict=True)],
        estimates=[trace.estimates for trace in traces],
        claimed=[trace.variances[:, *pairs].mean(axis=1) for trace in traces],
        shown=[trace.shown for trace in traces],
        caveats=[method.caveat(world.comparison) or "" for method in plan.methods],
    )


def run_batch(batch: Batch, stop: Flags) -> Outcome:
    """A pure function of the batch, so any thread or worker may run it, or run it again."""
    if batch.code != source_digest():
        raise ReplayError(
            "A worker has another version of dirv-replay. Install the same one on every machine."
        )
    plan, key, rows = batch.plan, batch.scenario.key, list[Outcome]()
    for repeat in batch.repeats:
        is_second_run = plan.together > 1 and repeat % 2 == 1  # On the same half of a replay's log.
        if not (rows and is_second_run):
            rng = stream(plan.seed, key, repeat // plan.together, Purpose.WORLD)
            world = batch.scenario.world(rng, repeat)
        rows.append(_run_repeat(key, world, plan, repeat, stop))
    return Outcome(*map(np.array, zip(*rows, strict=True)))
