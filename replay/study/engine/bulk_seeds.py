"""The states of `PCG64(SeedSequence(entropy))` for many entropies at once.

NumPy seeds one generator at a time, which takes longer than a short run does. It promises that both
algorithms stay as they are, and a test holds this to them.
"""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any

import numpy as np

_WORDS, _MULTIPLIER = 4, 0x2360ED051FC65DA44385DF649FCCF645


def _hasher(salt: int, step: int) -> Callable[[Any], Any]:
    def hashed(words: Any) -> Any:
        nonlocal salt
        before, salt = salt, salt * step % 2**32
        words = (words ^ np.uint32(before)) * np.uint32(salt)
        return words ^ words >> 16

    return hashed


def pcg_states(entropies: Sequence[str]) -> list[dict[str, Any]]:
    """Each entropy is 32 hexadecimal digits."""
    words = np.frombuffer(bytes.fromhex("".join(entropies)), ">u4").astype(np.uint32)
    hashed = _hasher(0x43B0D7E5, 0x931E8875)
    pool = [hashed(column) for column in words.reshape(-1, _WORDS).T[::-1]]
    for source, target in permutations(range(_WORDS), 2):
        mixed = 0xCA01F9DD * pool[target] - 0x4973F715 * hashed(pool[source])
        pool[target] = mixed ^ mixed >> 16
    drawn = np.column_stack([*map(_hasher(0x8B51F9DD, 0x58F38DED), pool * 2)])
    states = []
    for a, b, c, d in drawn.astype("<u4").view("<u8").tolist():
        step = (2 * (c << 64 | d) + 1) % 2**128
        state = {"state": (((a << 64 | b) + step) * _MULTIPLIER + step) % 2**128, "inc": step}
        states.append({"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0})
    return states
