"""A batch, the unit of work: all methods on a few repeats of one scenario."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from itertools import groupby

import numpy as np
from numpy.random import Generator

from replay.arrays import Flags
from replay.engine.ab_tests import ab_test, traces_of
from replay.engine.environment import Environment, Scenario
from replay.engine.loop import Trace, loop_for, run_impressions
from replay.engine.rounds import run_rounds
from replay.engine.run_settings import RunSettings
from replay.engine.runs import Runs
from replay.engine.scoring import SCORES, of_pairs, score_runs, score_truth
from replay.errors import ReplayError
from replay.methods.across_queries import start_on
from replay.methods.adapter import Adapter
from replay.methods.base import Recipe
from replay.methods.bound import Bound
from replay.methods.comparison import Impression
from replay.methods.sums import Sums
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
    trace.accumulate()
    return trace


def _traces(
    environments: dict[int, Environment], settings: RunSettings, key: str, stop: Flags
) -> Iterator[Trace]:
    """Each method's traces, stacked by repeat. The `environments` are by repeat, and have one
    comparison."""
    comparison, sums = next(iter(environments.values())).comparison, None
    for method in settings.methods:
        if method.from_sums is None or comparison.queries:
            runs = [run_method(method, e, settings, key, r, stop) for r, e in environments.items()]
            yield Trace(*map(np.array, zip(*runs, strict=True)))
            continue
        if sums is None:
            tests = [
                ab_test(environment, settings.sizes, *_streams(settings, key, repeat), stop)
                for repeat, environment in environments.items()
            ]
            sums = Sums(np.array([test.products for test in tests]))
        yield traces_of(comparison, sums, method.from_sums(comparison, sums), settings.checkpoints)


def _scored(batch: Batch, environments: dict[int, Environment], by_method: list[Trace]) -> Runs:
    settings, each = batch.settings, [*environments.values()]
    truth, pool_truth = np.array([(one.truth, one.pool_truth) for one in each]).swapaxes(0, 1)
    floor, ties = score_truth(truth, pool_truth)
    at_all_sizes = (len(each), len(settings.methods), len(settings.sizes))
    estimates = np.full((*at_all_sizes, truth.shape[-1]), np.nan)
    claimed = np.full(at_all_sizes, np.nan)
    for number, trace in enumerate(by_method):
        sizes = trace.estimates.shape[1]
        estimates[:, number, :sizes] = trace.estimates
        claimed[:, number, :sizes] = of_pairs(trace.variances).mean(axis=-1)
    checked = [trace.until(len(settings.checkpoints)) for trace in by_method]
    stacked = Trace(*(np.stack(field, axis=1) for field in zip(*checked, strict=True)))
    scores = score_runs(stacked, settings.checkpoints, each)
    gives_credit = [not method.measures_value for method in settings.methods]
    scores[:, gives_credit, :, SCORES.index("coverage")] = np.nan
    caveats = [method.caveat(each[0].comparison) or "" for method in settings.methods]
    return Runs(
        fingerprint=np.full(len(each), batch.scenario.fingerprint),
        repeat=np.array([*environments]),
        query=np.array([one.query for one in each]),
        noise_floor=floor,
        ties=ties,
        ab_variance=np.array([one.ab_variance for one in each]),
        names=np.array([one.names for one in each]),
        truth=truth,
        pool_truth=pool_truth,
        scores=scores,
        estimates=estimates,
        claimed=claimed,
        shown=stacked.shown,
        caveats=np.array([caveats] * len(each)),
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
            traces = [*_traces(environments, settings, batch.scenario.key, stop)]
            rows.append(_scored(batch, environments, traces))
    return Runs.joined(rows)
