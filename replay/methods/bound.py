"""Calling a method's compiled code with next to no overhead.

numba looks at every array of a state at each call, which takes far longer than the method does. So
the state is unpacked once into the form that compiled code uses, and kept in a buffer. That form
points into the state's arrays, which `Bound` therefore keeps alive.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.random import Generator

from replay.arrays import Counts, Floats
from replay.methods.base import State
from replay.methods.comparison import Impression
from replay.methods.compiled import compiled, entry

#: Bytes for the unpacked form. `_pointer` checks that it fits.
ROOM = 2**14
_BUFFER = numba.types.int64[::1]
_GENERATOR = numba.typeof(np.random.default_rng(0))


def _pointer(context: Any, builder: Any, buffer: Any, kind: Any) -> Any:
    layout = context.get_value_type(kind)
    assert context.get_abi_sizeof(layout) <= ROOM
    data = context.make_array(_BUFFER)(context, builder, buffer).data
    return builder.bitcast(data, layout.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _store(typing: Any, buffer: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[1], _pointer(context, builder, arguments[0], value))
        return context.get_dummy_value()

    return numba.types.none(buffer, value), generate


@intrinsic  # type: ignore[untyped-decorator]
def _load(typing: Any, buffer: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, arguments[0], kind.instance_type))

    return kind.instance_type(buffer, kind), generate


@entry
def _bind(buffer: Any, arguments: Any) -> None:
    _store(buffer, arguments)


@entry
def _step(buffer: Any, kind: Any, chooses: bool) -> None:
    state, impression, rng = _load(buffer, kind)
    if chooses:
        state.choose(impression, rng)
    else:
        state.observe(impression)


@entry
def estimate(state: State, values: Floats, variances: Floats) -> None:
    state.estimate(values, variances)


@cache
def _compiled(kind: Any) -> tuple[Any, Any]:
    """The machine code of `_bind` and `_step`, which checks no types."""
    bind: Any = _bind
    step: Any = _step
    return bind.compile((_BUFFER, kind)), step.compile((_BUFFER, numba.typeof(kind), numba.boolean))


@compiled
class _Unpacked(NamedTuple):
    """A generator, with those of its methods that compiled code uses."""

    buffer: Counts

    def random(self) -> float:
        return _load(self.buffer, _GENERATOR).random()

    def standard_normal(self) -> float:
        return _load(self.buffer, _GENERATOR).standard_normal()

    def standard_exponential(self) -> float:
        return _load(self.buffer, _GENERATOR).standard_exponential()


@lru_cache(maxsize=1024)
def unpacked(rng: Generator) -> Any:
    """What to hand compiled code in place of `rng`, which numba would take as long to unpack as a
    short run takes. It points into `rng`, so the caller must keep that alive."""
    _bind(buffer := np.zeros(ROOM // 8, np.int64), rng)
    return _Unpacked(buffer)


class Bound:
    """A state, the impression that it writes and reads, and its random numbers. Not thread-safe."""

    def __init__(self, state: State, depth: int, rng: Generator) -> None:
        self.impression, self._rng = Impression.empty(depth), rng
        self._buffer = np.zeros(ROOM // 8, np.int64)
        self._kind = numba.typeof((state, self.impression, rng))
        self._bind, self._step = _compiled(self._kind)
        self.use(state)

    def use(self, state: State) -> None:
        """Switch to another state of the same method."""
        self._state = state
        self._bind(self._buffer, (state, self.impression, self._rng))

    def choose(self) -> None:
        self._step(self._buffer, self._kind, True)

    def observe(self) -> None:
        self._step(self._buffer, self._kind, False)


class CalledFromPython:
    """A compiled state for a loop that is not compiled. The loop must use `impression`."""

    def __init__(self, state: State, depth: int, rng: Generator) -> None:
        self._state, self._bound = state, Bound(state, depth, rng)
        self.impression = self._bound.impression

    def choose(self, impression: Impression, rng: Generator) -> None:
        self._bound.choose()

    def observe(self, impression: Impression) -> None:
        self._bound.observe()

    def estimate(self, values: Floats, variances: Floats) -> None:
        estimate(self._state, values, variances)
