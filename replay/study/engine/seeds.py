"""The streams of `stats.streams`, made quickly enough for very many short runs."""

import threading
from collections.abc import Iterable
from typing import Any

from numpy.random import PCG64, Generator

from replay.stats.streams import Purpose
from replay.study.engine.bulk_seeds import pcg_states
from replay.system.files import digest


class _Reused(threading.local):
    def __init__(self) -> None:
        self.generators = [Generator(PCG64(0)) for _ in Purpose]
        #: The seed, query and repeat of the runs to come, and their states by purpose.
        self.coming: list[tuple[int, str, int]] = []
        self.states: dict[Purpose, dict[tuple[int, str, int], Any]] = {}


_REUSED = _Reused()


def prepare(seed: int, repeats: Iterable[tuple[str, int]]) -> None:
    """Name the streams that this thread will rewind next, by query and repeat."""
    _REUSED.coming, _REUSED.states = [(seed, *repeat) for repeat in repeats], {}


def rewound(seed: int, query: str, repeat: int, purpose: Purpose) -> Generator:
    """`stream`, valid until this thread's next call for the purpose.

    Making a new generator, and unpacking it for compiled code, costs as much as a short run.
    """
    reused, run = _REUSED, (seed, query, repeat)
    if run not in reused.states.get(purpose, ()):
        runs = reused.coming if run in reused.coming else [run]
        states = pcg_states([digest(*one, int(purpose)) for one in runs])
        reused.states[purpose] = dict(zip(runs, states, strict=True))
    generator = reused.generators[purpose]
    generator.bit_generator.state = reused.states[purpose][run]
    return generator
