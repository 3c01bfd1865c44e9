"""A batch, the unit of work: all methods on a few repeats of one scenario."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import groupby

import numpy as np
from numpy.random import Generator

from replay.arrays import Flags, Floats
from replay.errors import ReplayError
from replay.methods.across_queries import start_on
from replay.methods.base import Recipe
from replay.methods.bound import Bound
from replay.methods.comparison import Impression
from replay.methods.plugin import Adapter
from replay.methods.sums import Estimates, Sums
from replay.stats.streams import Purpose, stream
from replay.study.engine.ab_tests import ab_test, trace_of
from replay.study.engine.loop import Trace, loop_for, run_impressions
from replay.study.engine.plan import Plan
from replay.study.engine.rounds import run_rounds
from replay.study.engine.runs import Runs
from replay.study.engine.scoring import SCORES, score_pairs, score_truth, score_variance
from replay.study.worlds.base import Scenario, World
from replay.study.worlds.own_users import Answering
from replay.study.worlds.replayed import Pool
from replay.system.files import digest, source_digest

#: The A/B tests of several repeats are read together until their sums have this many entries.
SUMS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    repeats: range
    plan: Plan
    code: str

    @property
    def key(self) -> str:
        """Names the runs by all that decides them."""
        plan = self.plan
        methods = [(method.name, method.user_code) for method in plan.methods]
        work = self.scenario.fingerprint, self.repeats.start, self.repeats.stop
        settings = plan.sizes.tolist(), plan.seed, plan.runs_of_a_split, asdict(plan.options)
        return digest(self.code, work, methods, settings)


def _streams(plan: Plan, key: str, repeat: int) -> tuple[Generator, Generator]:
    """The method's, and the users'."""
    method, users = (stream(plan.seed, key, repeat, of) for of in (Purpose.METHOD, Purpose.USERS))
    return method, users


def run_method(
    method: Recipe, world: World, plan: Plan, key: str, repeat: int, stop: Flags
) -> Trace:
    """One run of a method in the impression loop."""
    comparison, checkpoints = world.comparison, plan.checkpoints
    trace = Trace.empty(comparison, len(checkpoints))
    state = start_on(method, comparison, plan.options)
    users, impression = world.users, Impression.empty(comparison.depth)
    method_rng, users_rng = _streams(plan, key, repeat)
    loop: Callable[..., None] = run_impressions if method.user_code else loop_for(type(state))
    if isinstance(users, Pool | Answering):
        users = users.fresh()
    if isinstance(users, Answering):
        loop = run_impressions
        if not method.user_code:
            state = Bound(state, impression, method_rng)
    if isinstance(state, Adapter) and state.works_in_rounds and not comparison.queries:
        loop = run_rounds
    loop(state, method_rng, users, users_rng, impression, checkpoints, trace, stop)
    return trace


def _traces(
    worlds: dict[int, World], plan: Plan, key: str, stop: Flags
) -> Iterator[tuple[Trace, ...]]:
    """By repeat and method. The `worlds` are by repeat, and have one comparison."""
    comparison, by_method = next(iter(worlds.values())).comparison, []
    tests: list[Sums] = []
    for method in plan.methods:
        if method.from_sums is None or comparison.queries:
            traces = [run_method(method, w, plan, key, r, stop) for r, w in worlds.items()]
        else:
            tests = tests or [
                ab_test(w, plan.sizes, *_streams(plan, key, r), stop) for r, w in worlds.items()
            ]
            found = method.from_sums(comparison, Sums(np.array([one.products for one in tests])))
            traces = [
                trace_of(comparison, test, Estimates(*own), plan.checkpoints)
                for test, *own in zip(tests, *found, strict=True)
            ]
        by_method.append(traces)
    return zip(*by_method, strict=True)


def _scores(trace: Trace, method: Recipe, world: World, plan: Plan) -> Floats:
    scores = np.zeros((len(plan.checkpoints), len(SCORES)))
    moments = world.click_probability, world.item_mean, world.item_variance
    score_pairs(trace, plan.checkpoints, world.truth, world.pool_truth, scores)
    score_variance(trace, world.comparison.inputs, *moments, scores)
    if not method.measures_value:
        scores[:, SCORES.index("coverage")] = np.nan
    return scores


def _row(batch: Batch, repeat: int, world: World, traces: tuple[Trace, ...]) -> Runs:
    plan, inputs = batch.plan, len(world.names)
    floor, ties = score_truth(world.truth, world.pool_truth)
    estimates = np.full((len(traces), len(plan.sizes), inputs), np.nan)
    claimed, is_pair = np.full(estimates.shape[:2], np.nan), np.tri(inputs, k=-1, dtype=bool)
    for number, trace in enumerate(traces):
        estimates[number, : len(trace.estimates)] = trace.estimates
        claimed[number, : len(trace.estimates)] = trace.variances[:, is_pair].mean(axis=1)
    return Runs(
        fingerprint=batch.scenario.fingerprint,
        repeat=repeat,
        query=world.query,
        noise_floor=floor,
        ties=ties,
        ab_variance=world.ab_variance,
        names=world.names,
        truth=world.truth,
        pool_truth=world.pool_truth,
        scores=[_scores(t, m, world, plan) for t, m in zip(traces, plan.methods, strict=True)],
        estimates=estimates,
        claimed=claimed,
        shown=[trace.shown for trace in traces],
        caveats=[method.caveat(world.comparison) or "" for method in plan.methods],
    )


def _worlds(batch: Batch) -> Iterator[tuple[int, World]]:
    plan, scenario, world = batch.plan, batch.scenario, None
    for repeat in batch.repeats:
        is_second_run = plan.is_replay and repeat % 2 == 1  # On the same half of the log.
        if world is None or not is_second_run:
            rng = stream(plan.seed, scenario.key, repeat // plan.runs_of_a_split, Purpose.WORLD)
            world = scenario.world(rng, repeat)
        yield repeat, world


def run_batch(batch: Batch, stop: Flags) -> Runs:
    """A pure function of the batch, so any thread or worker may run it, or run it again."""
    if batch.code != source_digest():
        raise ReplayError(
            "A worker has another version of dirv-replay. Install the same one on every machine."
        )
    plan, rows = batch.plan, list[Runs]()
    for _, alike in groupby(_worlds(batch), key=lambda entry: id(entry[1].comparison)):
        found = [*alike]
        entries = Sums.empty(found[0][1].comparison).products.size * len(plan.sizes)
        step = max(SUMS_AT_ONCE // entries, 1)
        for first in range(0, len(found), step):
            worlds = dict(found[first : first + step])
            traces = _traces(worlds, plan, batch.scenario.key, stop)
            rows += map(_row, [batch] * len(worlds), worlds, worlds.values(), traces)
    return Runs(*map(np.array, zip(*rows, strict=True)))
