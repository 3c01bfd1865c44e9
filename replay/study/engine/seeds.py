"""The streams of `stats.streams`, made quickly enough for very many short runs."""

import threading
from collections.abc import Iterable
from typing import Any

import numba
from numpy.random import PCG64, Generator

from replay.stats.streams import Purpose
from replay.study.engine.bulk_seeds import pcg_states
from replay.system.files import digest


class _Typed(Generator):
    """It tells numba its type, which numba would otherwise work out again for each call."""

    _numba_type_ = numba.typeof(Generator(PCG64(0)))


class _Reused(threading.local):
    def __init__(self) -> None:
        self.generators = [_Typed(PCG64(0)) for _ in Purpose]
        self.states: dict[tuple[int, str, int, int], Any] = {}


_REUSED = _Reused()


def prepare(seed: int, repeats: Iterable[tuple[str, int]]) -> None:
    """Seed the streams that this thread will rewind next, by query and repeat."""
    keys = [(seed, *repeat, purpose) for repeat in repeats for purpose in range(Purpose.FIT)]
    _REUSED.states = dict(zip(keys, pcg_states([digest(*key) for key in keys]), strict=True))


def rewound(seed: int, query: str, repeat: int, purpose: Purpose) -> Generator:
    """`stream`, valid until this thread's next call for the purpose.

    Handing compiled code a new generator costs as much as a thousand impressions.
    """
    if (key := (seed, query, repeat, purpose)) not in _REUSED.states:
        prepare(seed, [(query, repeat)])
    generator = _REUSED.generators[purpose]
    generator.bit_generator.state = _REUSED.states[key]
    return generator
