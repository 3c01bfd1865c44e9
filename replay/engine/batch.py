"""A batch, the unit of work: all methods on a few repeats of one scenario."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import groupby

import numpy as np
from numpy.random import Generator

from replay.arrays import Flags, Floats
from replay.engine.ab_tests import ab_test, trace_of
from replay.engine.environment import Environment, Scenario
from replay.engine.loop import Trace, loop_for, run_impressions
from replay.engine.rounds import run_rounds
from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.engine.scoring import SCORES, score_pairs, score_truth, score_variance
from replay.errors import ReplayError
from replay.methods.across_queries import start_on
from replay.methods.adapter import Adapter
from replay.methods.base import Recipe
from replay.methods.bound import Bound
from replay.methods.comparison import Impression
from replay.methods.sums import Estimates, Sums
from replay.stats.streams import Purpose, stream
from replay.system.files import digest, source_digest

#: The A/B tests of several repeats are read together until their sums have this many entries.
SUMS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Batch:
    scenario: Scenario
    repeats: range
    settings: RunSettings
    code: str

    @property
    def key(self) -> str:
        """Names the runs by all that decides them."""
        settings = self.settings
        methods = [(method.name, method.user_code) for method in settings.methods]
        work = self.scenario.fingerprint, self.repeats.start, self.repeats.stop
        chosen = (
            settings.sizes.tolist(),
            settings.seed,
            settings.runs_of_a_split,
            asdict(settings.options),
        )
        return digest(self.code, work, methods, chosen)


def _streams(settings: RunSettings, key: str, repeat: int) -> tuple[Generator, Generator]:
    """The method's, and the users'."""
    method, users = (
        stream(settings.seed, key, repeat, of) for of in (Purpose.METHOD, Purpose.USERS)
    )
    return method, users


def run_method(
    method: Recipe,
    environment: Environment,
    settings: RunSettings,
    key: str,
    repeat: int,
    stop: Flags,
) -> Trace:
    """One run of a method in the impression loop."""
    comparison, checkpoints = environment.comparison, settings.checkpoints
    trace = Trace.empty(comparison, len(checkpoints))
    state = start_on(method, comparison, settings.options)
    users, impression = environment.fresh_users(), Impression.empty(comparison.depth)
    method_rng, users_rng = _streams(settings, key, repeat)
    loop: Callable[..., None] = run_impressions if method.user_code else loop_for(type(state))
    if not environment.is_compiled:
        loop = run_impressions
        if not method.user_code:
            state = Bound(state, impression, method_rng)
    if isinstance(state, Adapter) and state.works_in_rounds and not comparison.queries:
        loop = run_rounds
    loop(state, method_rng, users, users_rng, impression, checkpoints, trace, stop)
    return trace


def _traces(
    environments: dict[int, Environment], settings: RunSettings, key: str, stop: Flags
) -> Iterator[tuple[Trace, ...]]:
    """By repeat and method. The `environments` are by repeat, and have one comparison."""
    comparison, by_method = next(iter(environments.values())).comparison, []
    tests: list[Sums] = []
    for method in settings.methods:
        if method.from_sums is None or comparison.queries:
            traces = [
                run_method(method, w, settings, key, r, stop) for r, w in environments.items()
            ]
        else:
            tests = tests or [
                ab_test(w, settings.sizes, *_streams(settings, key, r), stop)
                for r, w in environments.items()
            ]
            found = method.from_sums(comparison, Sums(np.array([one.products for one in tests])))
            traces = [
                trace_of(comparison, test, Estimates(*own), settings.checkpoints)
                for test, *own in zip(tests, *found, strict=True)
            ]
        by_method.append(traces)
    return zip(*by_method, strict=True)


def _scores(
    trace: Trace, method: Recipe, environment: Environment, settings: RunSettings
) -> Floats:
    scores = np.zeros((len(settings.checkpoints), len(SCORES)))
    moments = environment.click_probability, environment.item_mean, environment.item_variance
    score_pairs(trace, settings.checkpoints, environment.truth, environment.pool_truth, scores)
    score_variance(trace, environment.comparison.inputs, *moments, scores)
    if not method.measures_value:
        scores[:, SCORES.index("coverage")] = np.nan
    return scores


def _row(batch: Batch, repeat: int, environment: Environment, traces: tuple[Trace, ...]) -> Runs:
    settings, inputs = batch.settings, len(environment.names)
    floor, ties = score_truth(environment.truth, environment.pool_truth)
    estimates = np.full((len(traces), len(settings.sizes), inputs), np.nan)
    claimed, is_pair = np.full(estimates.shape[:2], np.nan), np.tri(inputs, k=-1, dtype=bool)
    for number, trace in enumerate(traces):
        estimates[number, : len(trace.estimates)] = trace.estimates
        claimed[number, : len(trace.estimates)] = trace.variances[:, is_pair].mean(axis=1)
    return Runs(
        fingerprint=batch.scenario.fingerprint,
        repeat=repeat,
        query=environment.query,
        noise_floor=floor,
        ties=ties,
        ab_variance=environment.ab_variance,
        names=environment.names,
        truth=environment.truth,
        pool_truth=environment.pool_truth,
        scores=[
            _scores(t, m, environment, settings)
            for t, m in zip(traces, settings.methods, strict=True)
        ],
        estimates=estimates,
        claimed=claimed,
        shown=[trace.shown for trace in traces],
        caveats=[method.caveat(environment.comparison) or "" for method in settings.methods],
    )


def _environments(batch: Batch) -> Iterator[tuple[int, Environment]]:
    settings, scenario, environment = batch.settings, batch.scenario, None
    for repeat in batch.repeats:
        is_second_run = settings.is_replay and repeat % 2 == 1  # On the same half of the log.
        if environment is None or not is_second_run:
            rng = stream(
                settings.seed, scenario.key, repeat // settings.runs_of_a_split, Purpose.WORLD
            )
            environment = scenario.environment(rng, repeat)
        yield repeat, environment


def run_batch(batch: Batch, stop: Flags) -> Runs:
    """A pure function of the batch, so any thread or worker may run it, or run it again."""
    if batch.code != source_digest():
        raise ReplayError(
            "A worker has another version of dirv-replay. Install the same one on every machine."
        )
    settings, rows = batch.settings, list[Runs]()
    for _, alike in groupby(_environments(batch), key=lambda entry: id(entry[1].comparison)):
        found = [*alike]
        entries = Sums.empty(found[0][1].comparison).products.size * len(settings.sizes)
        step = max(SUMS_AT_ONCE // entries, 1)
        for first in range(0, len(found), step):
            environments = dict(found[first : first + step])
            traces = _traces(environments, settings, batch.scenario.key, stop)
            rows += map(
                _row, [batch] * len(environments), environments, environments.values(), traces
            )
    return Runs(*map(np.array, zip(*rows, strict=True)))
