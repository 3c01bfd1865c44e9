"""Calling a method's compiled code from Python, one step at a time.

numba looks at every array of a state at each call, which takes far longer than the method does. So
the state is put once into a structref, which numba takes as it is.
"""

from functools import partial
from typing import Any

import numba
from numba.experimental import structref
from numpy.random import Generator

from replay.arrays import Floats
from replay.methods.base import State
from replay.methods.comparison import Impression
from replay.methods.compiled import entry


@structref.register
class _HeldType(numba.types.StructRef):  # type: ignore[misc]
    pass


class _Held(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_proxy(_Held, _HeldType, ["state", "impression", "rng"])


@partial(entry, may_allocate=True)
def _hold(state: State, impression: Impression, rng: Generator) -> Any:
    return _Held(state, impression, rng)


@partial(entry, may_allocate=True)
def _step(held: Any, chooses: bool) -> None:
    if chooses:
        held.state.choose(held.impression, held.rng)
    else:
        held.state.observe(held.impression)


@entry
def _estimate(state: State, values: Floats, variances: Floats) -> None:
    state.estimate(values, variances)


class Bound:
    """A `State` that is bound to one impression and one generator. It is not thread-safe."""

    def __init__(self, state: State, impression: Impression, rng: Generator) -> None:
        self._state, self._rng, self._held = state, rng, _hold(state, impression, rng)

    def choose(self, impression: Impression, rng: Generator) -> None:
        _step(self._held, True)

    def observe(self, impression: Impression) -> None:
        _step(self._held, False)

    def estimate(self, values: Floats, variances: Floats) -> None:
        _estimate(self._state, values, variances)
