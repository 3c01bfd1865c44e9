"""Running a user's own method, a plain Python class, in the same loop as the built-in ones."""

import copy
import importlib
import inspect
import pickle
import runpy
import sysconfig
import traceback
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from replay.arrays import Floats
from replay.errors import ReplayError
from replay.methods.base import Options, Recipe, State
from replay.methods.comparison import Comparison, Impression, Queries, Ranking
from replay.system.files import digest, file_digest

_STEPS = ("start", "choose", "observe", "estimate")
#: All that a user's code may raise, but for Ctrl-C.
_FAILURES = (Exception, SystemExit, GeneratorExit)
_LIBRARIES = (
    "<frozen",
    str(Path(__file__).parents[1]),
    *map(sysconfig.get_path, ("stdlib", "purelib")),
)


class Method(Protocol):
    """A method of your own. Each run works on a fresh copy of the instance that you pass.

    Results call it by its `name` attribute or, without one, by its class name.

    Where rankers are compared, each query gets a copy of its own. If the class also defines
    `next_query(inputs)`, one copy serves all queries, and that is called before each `choose`.
    """

    def start(
        self, inputs: list[Ranking], candidates: list[Ranking] | None, rng: Generator
    ) -> None:
        """Begin a run. `candidates` is None where any ranking of the inputs' items may be shown."""

    def choose(self) -> Sequence[str]:
        """The ranking to show next."""

    def observe(self, ranking: Ranking, clicked: list[bool], values: list[float]) -> None:
        """What happened at each position. The value is 0 without a click."""

    def estimate(self) -> Sequence[float]:
        """A score for each input ranking; higher is better."""


class Adapter:
    """Translates between item names and item numbers, and checks all that the method returns."""

    def __init__(self, name: str, method: Method, comparison: Comparison) -> None:
        self.name, self.comparison, self.queries = name, comparison, comparison.queries
        self.method = self._call(copy.deepcopy, method)
        self.numbers = {item: number for number, item in enumerate(comparison.items)}
        self.started = False

    def choose(self, impression: Impression, rng: Generator) -> None:
        if self.queries:
            self.comparison = self.queries.comparisons[impression.query[0]]
            self.numbers = {item: number for number, item in enumerate(self.comparison.items)}
        comparison = self.comparison
        if not self.started:
            rankings = [comparison.named(ranking) for ranking in comparison.candidates]
            inputs = rankings[: len(comparison.inputs)]
            self._call(self.method.start, inputs, None if comparison.free else rankings, rng)
            self.started = True
        if self.queries:
            told: Any = self.method
            self._call(told.next_query, [*map(comparison.named, comparison.inputs)])
        chosen = self._call(self.method.choose)
        chosen = self._call(tuple, chosen) if inspect.isgenerator(chosen) else chosen
        try:
            ranking = tuple(chosen)
            numbers = [self.numbers[item] for item in ranking]
        except (KeyError, TypeError):
            ranking, numbers = (), []
        complete = len(set(numbers)) == len(numbers) == comparison.depth
        if not complete or not (comparison.free or ranking in comparison.candidate_set):
            rule = f"{comparison.depth} distinct items of the input rankings"
            raise ReplayError(
                f"Method {self.name!r} chose {chosen!r}, which is not a candidate. choose() must "
                f"return {rule if comparison.free else 'one of the candidates given to start()'}."
            )
        impression.items[:] = numbers

    def observe(self, impression: Impression) -> None:
        ranking = self.comparison.named(impression.items)
        clicked, values = impression.clicked.tolist(), impression.values.tolist()
        self._call(self.method.observe, ranking, clicked, values)

    def estimate(self, values: Floats, variances: Floats) -> None:
        returned = self._call(self.method.estimate)
        try:
            scores = np.asarray(returned, float)
        except (TypeError, ValueError):
            scores = np.empty(0)
        if scores.shape != values.shape or not np.isfinite(scores).all():
            raise ReplayError(
                f"Method {self.name!r} estimated {returned!r}. estimate() must return "
                f"{len(values)} finite numbers (no NaN), one for each input ranking."
            )
        values[:] = scores

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except _FAILURES as error:
            raise _failure(self.name, error) from error


class ForEachQuery:
    """A copy of the method for each query. Their estimates are averaged over the impressions."""

    def __init__(self, start: Callable[[Comparison], Adapter], queries: Queries) -> None:
        self.start, self.queries = start, queries
        self.kept: dict[int, Adapter] = {}
        self.seen = np.zeros(len(queries.recurs))
        #: The summed estimates of the queries that do not recur.
        self.passed = np.zeros(len(queries.comparisons[0].inputs))

    def choose(self, impression: Impression, rng: Generator) -> None:
        query = int(impression.query[0])
        if query not in self.kept:
            self.kept[query] = self.start(self.queries.comparisons[query])
        self.kept[query].choose(impression, rng)

    def observe(self, impression: Impression) -> None:
        self.kept[query := int(impression.query[0])].observe(impression)
        self.seen[query] += 1
        if not self.queries.recurs[query]:
            self.passed += self._estimates(self.kept.pop(query))

    def estimate(self, values: Floats, variances: Floats) -> None:
        kept = sum(self.seen[query] * self._estimates(one) for query, one in self.kept.items())
        values[:] = (self.passed + kept) / max(self.seen.sum(), 1)

    def _estimates(self, adapter: Adapter) -> Floats:
        adapter.estimate(values := np.zeros(len(self.passed)), np.empty(0))
        return values


def _start(name: str, method: Method, comparison: Comparison, options: Options) -> State:
    if comparison.queries and not hasattr(method, "next_query"):
        return ForEachQuery(partial(Adapter, name, method), comparison.queries)
    return Adapter(name, method, comparison)


def _failure(name: str, error: BaseException) -> ReplayError:
    """It names the last line of the user's own, and not one deep in a library that it called."""
    frames = [(f.filename, f.lineno) for f in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename:
        frames.append((error.filename, error.lineno))
    called = [frame for frame in frames if not frame[0].startswith(_LIBRARIES[:2])] or frames
    own = [frame for frame in frames if not frame[0].startswith(_LIBRARIES)]
    file, line = (own or [frame for frame in called if frame[0] == called[0][0]])[-1]
    return ReplayError(
        f"Method {name!r} failed at {file}, line {line}: {type(error).__name__}: {error}"
    )


def load(specification: str) -> Recipe:
    """The method that `FILE.py:CLASS` or `MODULE:CLASS` names."""
    place, _, name = specification.rpartition(":")
    is_file = place.endswith(".py")
    if is_file and not Path(place).is_file():
        raise ReplayError(f"Method {specification!r}: there is no file {place}. Check the path.")
    try:
        # A class from a file belongs to no importable module, so Dask sends it whole.
        names = runpy.run_path(place) if is_file else vars(importlib.import_module(place))
    except _FAILURES as error:
        raise _failure(specification, error) from error
    if name not in names:
        raise ReplayError(f"Method {specification!r}: {place} has no class {name!r}.")
    return adopt(names[name])


def adopt(method: Any) -> Recipe:
    """The recipe for an instance, or for a class that takes no arguments."""
    if isinstance(method, type):
        try:
            method = method()
        except _FAILURES as error:
            raise _failure(method.__name__, error) from error
    name = str(getattr(method, "name", type(method).__name__))
    if absent := [step for step in _STEPS if not callable(getattr(method, step, None))]:
        raise ReplayError(
            f"Method {name!r} lacks {', '.join(absent)}. A method defines {', '.join(_STEPS)}."
        )
    return Recipe(
        name, partial(_start, name, method), measures_value=False, user_code=_fingerprint(method)
    )


def _fingerprint(method: Method) -> str:
    """Changes with the method's files and attributes, so that stale work is never resumed."""
    try:
        files = sorted({inspect.getfile(getattr(method, step)) for step in _STEPS})
        code = [file_digest(Path(file)) for file in files]
        return digest(type(method).__name__, code, pickle.dumps(vars(method)).hex())
    except (OSError, TypeError, AttributeError, pickle.PicklingError):
        return uuid.uuid4().hex
