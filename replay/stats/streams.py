"""Random streams. Each depends on the seed, the query's id, the repeat and its purpose alone.

All methods of a repeat get the same streams. That pairs their comparisons, and keeps each method's
result the same whichever others run, in whatever order, on however many cores.
"""

from enum import IntEnum

from numpy.random import PCG64, Generator, SeedSequence

from replay.system.files import digest


class Purpose(IntEnum):
    WORLD = 0
    USERS = 1
    METHOD = 2
    FIT = 3
    PILOT = 4


def stream(seed: int, query: str, repeat: int, purpose: Purpose) -> Generator:
    return Generator(PCG64(SeedSequence(int(digest(seed, query, repeat, int(purpose)), 16))))
